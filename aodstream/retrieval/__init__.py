"""The retrieval of aerosol optical depth from an instrument's signals."""
