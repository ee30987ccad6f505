# SPDX-License-Identifier: MIT

stress := $(out)/selftests/stress

$(stress)/fuzz_test: $(obj)/stress/case.o $(call objects,stress/fuzz)
$(stress)/storm_test: $(obj)/stress/case.o $(call objects,stress/storm)
$(stress)/step_test: $(obj)/stress/case.o $(call objects,stress/step)

# The parts come last on the command line, so the library must follow them again.
$(stress)/storm_test $(stress)/step_test: private LDLIBS += $(out)/libmonsync.a

# Fewer mappings make fork, exec and exit cheaper, and no dynamic linker is stepped through.
$(stress)/storm_test $(stress)/step_test: private LDLIBS += -static
