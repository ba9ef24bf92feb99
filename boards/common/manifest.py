package("lean_mpy", base_path="../..")
package("lean_ports", base_path="../../ports")
module("lean_logger.py")
module("lean_selftest.py")
