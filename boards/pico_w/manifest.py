# Freezes lean-mpy into the firmware: build with FROZEN_MANIFEST set to this file.
include("$(BOARD_DIR)/manifest.py")
include("../common/manifest.py")
module("sd_pins.py")
