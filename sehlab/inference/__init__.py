"""From shots to estimates with intervals, whoever chose the shots."""
