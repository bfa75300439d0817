"""From signal to aerosol optical depth."""
