"""The public functions behind the commands that join several layers. Every default of a command is here."""
