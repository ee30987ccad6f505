# SPDX-License-Identifier: MIT

$(out)/selftests/fuzz_test: $(call objects,fuzz)
