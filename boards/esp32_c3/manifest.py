# Freezes lean-mpy into the firmware: build with FROZEN_MANIFEST set to this file.
include("$(PORT_DIR)/boards/manifest.py")
include("../common/manifest.py")
module("sd_pins.py")
