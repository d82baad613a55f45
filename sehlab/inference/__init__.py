"""Turns shots into estimates with intervals, whoever chose the shots."""
