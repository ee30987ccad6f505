# SPDX-License-Identifier: MIT

define help
make [KDIR=DIR]      build the module ($$BUILD/host/monsync.ko) and user space
make user            build only the library and the programs
make install         install both [DESTDIR=DIR] [PREFIX=DIR] [LIBDIR=DIR] [KDIR=DIR]
                     and sign the module [SIGN_KEY=FILE SIGN_CERT=FILE]
make install-user    install only user space
make uninstall       remove them again; uninstall-user likewise
make bench-host      time the uncontended paths on this machine's CPU [ARGS='...']
make clean           remove what was built

These install the Debian packages that they need:

make deb             build Debian packages in $$BUILD/deb, and run lintian
make lint            run the linters
make test-build      try other ways to build: musl, CMake, a signed module, ...
make abi             check that the ABI is kept; abi-update records additions

These also boot a guest:

make demo            run a demo [DEMO=name] [FILE=path]
make test            run the usual selftests, in about six minutes [TESTS='suite ...']
make bench           run the benchmark [ARGS='...']
make bench-count     count the instructions of its contended rows [ARGS='...']
make shell           open a shell
make run CMD='...'   run a command, which sees this machine's files read-only
make test-all        run every check, on every kernel [PARTS='part ...'|report]
make soak            run the storms for a long time
make test-install    install in a fresh Debian, from packages and from a clone
make test-fresh      try demo and test in a fresh Debian 13, with and without apt

KERNEL=6.1|6.12|latest|rt|debug|arm64|arm64-16k|host chooses the guest's kernel,
TIMEOUT=SECONDS its time limit, and BUILD=DIR where everything is built (by
default, build).
endef

KDIR ?= /lib/modules/$(shell uname -r)/build
BUILD ?= build
override BUILD := $(abspath $(BUILD))
export BUILD

# Where the module is built, and more arguments for kbuild.
MODULE_BUILD := $(BUILD)/host
KBUILD_ARGS :=

DEMO ?= jobs
FILE ?= $(if $(filter jobs pipeline,$(DEMO)),README.md)

MAKEFLAGS += --no-print-directory
vm := selftests/harness/vm
# A target sets default_timeout. If one set TIMEOUT, even with ?=, make would stop
# passing the environment's on to the scripts of every other.
guest = $(vm)/run $(if $(KERNEL),--kernel $(KERNEL)) $(addprefix --timeout ,$(or $(TIMEOUT),$(default_timeout)))
programs = $(shell bash -c '. $(vm)/common.sh && programs_of $(or $(KERNEL),host)')
quote = '$(subst ','\'',$(1))'
unexport CMD

# Two makes in one checkout take turns.
locked = mkdir -p $(BUILD) && flock $(BUILD)/.lock

# For another project's make, which must not inherit this one's variables.
apart := env -u MAKEFLAGS -u MFLAGS -u MAKELEVEL -u BUILD

release = $(shell cut -d'"' -f2 $(KDIR)/include/generated/utsrelease.h 2>/dev/null || uname -r)
destination = $(if $(filter-out /%,$(firstword $(DESTDIR))),$(CURDIR)/)$(DESTDIR)
depmod = $(if $(DESTDIR),,PATH="$$PATH:/usr/sbin:/sbin" depmod $(release))

# $(call kernel_config,NAME): the value of CONFIG_NAME, without quotes
kernel_config = $(subst ",,$(shell sed -n 's/^CONFIG_$(1)=//p' $(KDIR)/.config))

# kbuild signs a module before it compresses it. It gets our command if there is a SIGN_KEY, and
# none if the kernel's own key is missing, as it is from a distribution's headers.
is_uri = $(filter pkcs11:%,$(1))
sign_file = scripts/sign-file $(or $(call kernel_config,MODULE_SIG_HASH),sha256) \
	"$(if $(call is_uri,$(SIGN_KEY)),$(SIGN_KEY),$(abspath $(SIGN_KEY)))" "$(abspath $(or $(SIGN_CERT),$(SIGN_KEY)))"
kernels_key = $(call kernel_config,MODULE_SIG_KEY)
has_kernels_key = $(or $(call is_uri,$(kernels_key)),$(shell cd $(KDIR) && ls "$(kernels_key)" 2>/dev/null))
signing = $(if $(SIGN_KEY),$(call quote,cmd_sign=$(realpath $(KDIR))/$(sign_file) $$@),$(if $(has_kernels_key),,cmd_sign=))

all: module user

# Before 6.13 kbuild writes a module's objects beside its sources, so it gets
# copies, which also stand still if a header is edited meanwhile. Objects built
# for another kernel can be newer than this one's headers. BTF needs a vmlinux,
# which not all headers have.
module:
	@test -e $(KDIR)/Makefile || { \
		echo "There are no kernel headers in $(KDIR)."; \
		echo "Install them (on Debian, linux-headers-$$(uname -r)) or set KDIR."; \
		echo "'make user', 'make install-user' and 'make test' do not need them."; \
		exit 1; } >&2
	@set -e; mkdir -p $(MODULE_BUILD); cd $(MODULE_BUILD); exec 9>>.lock; flock 9; \
	if [ "$$(cat .kdir 2>/dev/null)" != $(realpath $(KDIR)) ]; then \
		find . \( -name '*.o' -o -name probed.h \) -delete; \
		echo $(realpath $(KDIR)) >.kdir; \
	fi; \
	for file in module/*.[ch] module/*/*.[ch]; do [ -e "$(CURDIR)/$$file" ] || rm -f "$$file"; done; \
	for file in Kbuild $$(cd $(CURDIR) && find module uapi -type f); do \
		cmp -s $(CURDIR)/$$file $$file || install -D -m 644 $(CURDIR)/$$file $$file; \
	done; \
	$(apart) make -s -C $(realpath $(KDIR)) M=$(MODULE_BUILD) -j$$(nproc) \
		CONFIG_DEBUG_INFO_BTF_MODULES= $(KBUILD_ARGS) modules
	@echo "  KO  $(MODULE_BUILD:$(BUILD)/%=%)/monsync.ko"

user:
	@$(locked) $(MAKE) -C userspace

install: install-module install-user
uninstall: uninstall-module uninstall-user

# kbuild compresses the module if the kernel's own are compressed. Its depmod wants a System.map.
install-module: module
	$(if $(SIGN_KEY),,$(if $(SIGN_CERT),$(error SIGN_CERT needs a SIGN_KEY)))
	$(apart) make -s -C $(realpath $(KDIR)) M=$(MODULE_BUILD) INSTALL_MOD_PATH=$(call quote,$(destination)) \
		INSTALL_MOD_DIR=extra cmd_depmod= $(signing) modules_install
	$(depmod)

uninstall-module:
	rm -f "$(DESTDIR)/lib/modules/$(release)/extra/monsync.ko"*
	$(depmod)

install-user: user
install-user uninstall-user:
	@$(MAKE) -C userspace $(@:-user=) DESTDIR=$(call quote,$(destination))

# dpkg-buildpackage writes in the tree and beside it, so it gets a copy.
deb:
	@$(vm)/install-deps deb
	rm -rf $(BUILD)/deb
	mkdir -p $(BUILD)/deb/monsync
	cp -a Kbuild Makefile README.md CHANGELOG.md debian docs module uapi userspace $(BUILD)/deb/monsync
	cd $(BUILD)/deb/monsync && $(apart) DEB_BUILD_OPTIONS="noautodbgsym $$DEB_BUILD_OPTIONS" \
		dpkg-buildpackage --build=binary --no-sign
	lintian --fail-on error $(BUILD)/deb/*.changes

python-deps:
	@$(vm)/install-deps python

guest-programs:
	@$(vm)/install-deps build guest
	@$(vm)/build-programs user $(or $(KERNEL),host)

shell: guest-programs
	@$(guest) --shell

run: guest-programs
	$(if $(value CMD),,$(error give a command: make run CMD='...'))
	@$(guest) -- bash -c $(call quote,$(value CMD))

demos = $(basename $(notdir $(wildcard userspace/demos/*.c userspace/python/demos/*.py)))
python_demo = $(addprefix env PYTHONPATH=$(BUILD)/python python3 ,$(wildcard userspace/python/demos/$(DEMO).py))
demo: $(if $(python_demo),python-deps) guest-programs
	$(if $(filter $(DEMO),$(demos)),,$(error no demo '$(DEMO)'; choose from: $(demos)))
	@$(guest) -- $(or $(python_demo),$(programs)/demos/$(DEMO)) $(if $(FILE),$(call quote,$(FILE)))

bench-peers:
	@$(vm)/install-deps build bench
	@$(MAKE) -s -C userspace bench-cxx

bench: default_timeout = 1800
bench: guest-programs bench-peers
	@$(guest) -- $(programs)/monsync-bench $(ARGS)

bench-count: default_timeout = 900
bench-count: guest-programs bench-peers
	@MONSYNC_ACCEL=icount $(guest) -- userspace/bench/count $(programs) $(ARGS)

bench-host: user bench-peers
	@$(BUILD)/monsync-bench --stand-in $(ARGS)

test:
	@$(vm)/install-deps build guest python test
	@$(vm)/test $(KERNEL)

test-all soak lint:
	@selftests/harness/$@

test-build test-install test-fresh:
	@selftests/package/$@

abi:
	@$(vm)/install-deps build abi
	@selftests/package/abi/check
	@selftests/package/abi/prove

abi-update:
	@$(vm)/install-deps build abi
	@selftests/package/abi/check --update

clean:
	$(if $(filter $(BUILD:/=)/%,$(CURDIR)/),$(error BUILD=$(BUILD) holds the sources))
	rm -rf $(BUILD)

help:
	@: $(info $(help))

.PHONY: all module user deb clean help
.PHONY: install install-module install-user uninstall uninstall-module uninstall-user
.PHONY: python-deps guest-programs shell run demo bench bench-peers bench-count bench-host
.PHONY: test test-all soak test-build test-install test-fresh lint abi abi-update
