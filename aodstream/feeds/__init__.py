"""The ways in which data are brought in: finished and growing files, serial ports, and outside services."""
