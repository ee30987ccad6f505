# SPDX-License-Identifier: MIT
# The releases, from git's history. Only "make release", or naming a suite of this
# folder in TESTS, builds them.

released := $(out)/selftests/release
releases := $(addprefix $(released)/,$(shell grep '^[^\#]' release/releases))

$(releases:=/built): $(released)/%/built: release/build release/left-out | foreign-compilers
	$(call step,OLD) release/build $* $(@D) KSELFTEST=$(KSELFTEST)
	@touch $@

# perform() calls functions that an old library lacks, so its references are made weak.
$(obj)/release/ops.o: harness/support/ops.c harness/support/ops.h
	$(call step,CC) $(CC) $(includes) $(flags) $(CFLAGS) -fPIC -c -o $@ $< && objcopy --weaken $@

# A library of one version with that perform(), for released.c to load.
link_peer = $(call step,LD) $(CC) -pthread -shared -Wl,-Bsymbolic -o $@ $(obj)/release/ops.o \
	-Wl,--whole-archive $(1) -Wl,--no-whole-archive

$(releases:=/peer.so): %/peer.so: %/built $(obj)/release/ops.o
	$(call link_peer,$*/libmonsync.a)

$(released)/today.so: $(out)/libmonsync.a $(obj)/release/ops.o
	$(call link_peer,$<)

$(released)/sharing_test $(released)/stale_log_test: $(obj)/release/released.o
$(released)/sharing_test $(released)/stale_log_test: private LDLIBS += $(out)/libmonsync.a -ldl

release: $(releases:=/peer.so) $(released)/today.so
all: $(if $(filter release sharing stale_log,$(TESTS:_test=)),release)

.PHONY: release
