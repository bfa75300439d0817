"""The limits on input. All are assumed, and lie well above real use."""

MESSAGE_BYTES = 1 << 20
NESTING = 16  # levels of JSON
CHANNELS = 64
SHORTEST_NM, LONGEST_NM = 300, 1700  # of a channel's wavelength
BURST_SCANS = 64
LARGEST_NUMBER = 1e30
FILL_VALUES_BELOW = -900  # an irradiance such as -999 or -9999 stands for none
SPECTRUM_POINTS = 32_768
AUREOLE_POINTS = 1_000
NATIVE_LINES = 2_000  # in one message
OBSERVATIONS_PER_DAY = 100_000  # of one instrument: more than one a second
LINE_BYTES = MESSAGE_BYTES
UNPACKED_BYTES = 2 << 30  # of one compressed file or archive, with all that is packed inside it
ARCHIVE_MEMBERS = 10_000
PACKING_DEPTH = 5  # a tar.gz counts as two
LOOKAHEAD_BYTES = 32 << 20  # of the lines below a row, which may show how to read it
WHOLE_FILE_BYTES = 256 << 20  # for the formats that cannot be read line by line
CONFIG_BYTES = 16 << 20
QUARANTINE_MESSAGES = 100_000
QUARANTINE_BYTES = 256 << 20
NOTE_CHARACTERS = 2_000

EARLIEST_TIME = 631_152_000  # 1990-01-01
FUTURE_TOLERANCE_S = 86_400
EARLIEST_WRITABLE, LATEST_WRITABLE = -3e10, 2.5e11  # about the years 1000 and 9900: a date needs four digits
