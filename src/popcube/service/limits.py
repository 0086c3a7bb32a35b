"""How much one request may ask for, and how much the service keeps. docs/service.md lists them."""

MEGABYTE = 1 << 20

URL_BYTES = 8192
BODY_BYTES = 4 * MEGABYTE
FILTER_DEPTH = 150  # of brackets
VALUE_DEPTH = 12  # of those within one comparison; the parser's time doubles with each
FILTER_OPERATORS = 200
FILTER_VALUES = 200_000_000  # that its conditions compare; a polygon counts as 100
PAGE_FEATURES = 10_000
DEFAULT_PAGE_FEATURES = 1000
PAGE_BYTES = 32 * MEGABYTE  # a page ends early, with a next link, once it holds this much
INDICATORS = 30
SLICE_ROWS = 500_000
SLICE_RANGES = 128  # of ages
VALUES = 5_000_000  # numbers in a table of values or in a download
TILE_BYTES = 500_000  # before compression
LAST_ZOOM = 24
IMAGE_SIDE = 4096  # pixels
IMAGE_LAYERS = 4

BLOCK_CELLS = 1 << 21  # of the cube, read at once
KEPT_VALUES = 16_000_000  # a table of a whole level that is larger is not kept
SELECTION_BYTES = MEGABYTE // 4  # charged for a choice of indicators, so that few pile up
NUMBERS_CACHE_BYTES = 512 * MEGABYTE
ANSWER_CACHE_BYTES = 64 * MEGABYTE
DATA_CACHE_BYTES = 512 * MEGABYTE
LOADED_CUBE_BYTES = 192 * MEGABYTE  # a larger cube is read from disk as it is needed
TRANSIT_BYTES = 256 * MEGABYTE  # of large bodies that clients are sending or reading
IDLE_SECONDS = 60  # for which such a client may stall

QUICK_REQUESTS, USUAL_REQUESTS, SLOW_REQUESTS = 256, 128, 16  # at work or waiting
THREADS, SLOW_THREADS = 6, 2  # the slow requests' are among the others
