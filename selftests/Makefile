# SPDX-License-Identifier: MIT
# Each FOLDER/NAME_test.c becomes $(BUILD)/selftests/FOLDER/NAME_test. "make
# run_tests" runs the usual suites (harness/suites.sh), or else those that TESTS
# names, against the module that is already loaded.

all:
	@:

include ../userspace/rules.mk

# The directory of kselftest_harness.h; by default, fetched into the cache.
ifeq ($(KSELFTEST),)
KSELFTEST := $(shell harness/vm/fetch-source tools)/tools/testing/selftests
ifneq ($(.SHELLSTATUS),0)
$(error no kselftest_harness.h: set KSELFTEST to tools/testing/selftests of Linux 6.12)
endif
endif

includes += -I. -Iharness -isystem $(KSELFTEST)
# GCC 14 refuses these, so an older compiler must not let them in.
flags += -Werror=implicit-function-declaration
tests := $(patsubst %.c,$(out)/selftests/%,$(wildcard */*_test.c))

all: c-suites
c-suites: $(tests) | user

$(tests): $(out)/selftests/%: $(obj)/%.o $(call objects,harness/support) $(out)/libmonsync.a
	$(link)

$(out)/libmonsync.a: user ;

user:
	@$(MAKE) --no-print-directory -C ../userspace BUILD=$(out)

# Programs that a suite needs, built in some other way.
-include $(wildcard */build.mk */*/build.mk)

run_tests: all
	@MONSYNC_BUILD=$(out) harness/run-tests $(TESTS)

.PHONY: all c-suites user run_tests
