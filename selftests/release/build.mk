# SPDX-License-Identifier: MIT
# Programs of the last release, from git's history, for extra/release_test.sh and
# extra/stale_log_test.c. Only naming one of those in TESTS, or "make release",
# builds them.

release_commit := 18ea4bebeab6b429e12a7203283adfe81f0e3a76
old := $(out)/selftests/release
old_suites := $(patsubst %,$(old)/build/selftests/%_test,extra/foreign \
			$(shell grep '^[a-z]' release/suites))
old_includes := -I$(old)/userspace/include -I$(old)/uapi

$(old)/built: release/build.mk release/suites
	$(call step,OLD) rm -rf $(old) && mkdir -p $(old)
	@git -C $(top) cat-file -e $(release_commit) || \
		{ echo "The release is not in this checkout's history: run git fetch --unshallow."; exit 1; }
	@git -C $(top) archive $(release_commit) uapi userspace selftests | tar -x -C $(old)
	@$(MAKE) -s -C $(old)/selftests BUILD=$(old)/build KSELFTEST=$(KSELFTEST) CFLAGS=-O1 \
		$(old_suites) >/dev/null
	@touch $@

# The release's own client, with today's library, where its foreign_test looks for one.
$(old)/today/selftests/library/foreign/i386: $(old)/built $(out)/libmonsync.a
	$(call step,CC) $(CC) -I$(old)/selftests $(includes) $(flags) $(CFLAGS) -o $@ \
		$(old)/selftests/library/foreign/client.c $(old)/selftests/support/ops.c $(out)/libmonsync.a

$(old)/writer: release/writer.c $(old)/built
	$(call step,CC) $(CC) $(old_includes) $(flags) $(CFLAGS) -o $@ $< $(old)/build/libmonsync.a

release: $(old)/today/selftests/library/foreign/i386 $(old)/writer
all: $(if $(filter release stale_log,$(TESTS:_test=)),release)

.PHONY: release
