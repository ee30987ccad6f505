# SPDX-License-Identifier: MIT

$(out)/selftests/storm_test: $(call objects,storm)
$(out)/selftests/step_test: $(obj)/storm/case.o $(call objects,step)

# The parts come last on the command line, so the library must follow them again.
$(out)/selftests/storm_test $(out)/selftests/step_test: private LDLIBS += $(out)/libmonsync.a

# Fewer mappings make fork, exec and exit cheaper, and no dynamic linker is stepped through.
$(out)/selftests/storm_test $(out)/selftests/step_test: private LDLIBS += -static
