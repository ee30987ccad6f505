# SPDX-License-Identifier: MIT

define help
make [KDIR=DIR]      build the module ($$BUILD/host/monsync.ko) and user space
make user            build only the library and the programs
make clean           remove what was built

These install what is missing, and all but lint boot a guest:

make demo            run a demo [DEMO=name] [FILE=path]
make test            run the selftests on 6.1 and 6.12 [TESTS='suite ...']
make bench           run the benchmark [ARGS='...']
make shell           open a shell
make run CMD='...'   run a command, which sees this machine's files read-only
make lint            run the linters

KERNEL=6.1|6.12|rt|debug chooses the guest's kernel, TIMEOUT=SECONDS its time
limit, and BUILD=DIR where everything is built (by default, build).
endef

KDIR ?= /lib/modules/$(shell uname -r)/build
BUILD ?= build
override BUILD := $(abspath $(BUILD))
export BUILD

DEMO ?= pipeline
FILE ?= $(if $(filter pipeline,$(DEMO)),README.md)

MAKEFLAGS += --no-print-directory
vm := selftests/vm
guest = $(vm)/run $(if $(KERNEL),--kernel $(KERNEL)) $(if $(TIMEOUT),--timeout $(TIMEOUT))
quote = '$(subst ','\'',$(1))'
unexport CMD

# Two makes in one checkout take turns.
locked = mkdir -p $(BUILD) && flock $(BUILD)/.lock

all: module user

module:
	@test -e $(KDIR)/Makefile || { \
		echo "There are no kernel headers in $(KDIR)."; \
		echo "Install them (on Debian, linux-headers-$$(uname -r)) or set KDIR."; \
		echo "'make user', 'make demo' and 'make test' do not need them."; \
		exit 1; } >&2
	@$(vm)/build-module $(KDIR) $(BUILD)/host
	@echo "  KO  host/monsync.ko"

user:
	@$(locked) $(MAKE) -C userspace

guest-programs:
	@$(vm)/install-deps build guest
	@$(MAKE) user

shell: guest-programs
	@$(guest) --shell

run: guest-programs
	$(if $(value CMD),,$(error give a command: make run CMD='...'))
	@$(guest) -- bash -c $(call quote,$(value CMD))

demo: guest-programs
	$(if $(wildcard userspace/demos/$(DEMO).c),,$(error no demo '$(DEMO)'; choose from: \
		$(basename $(notdir $(wildcard userspace/demos/*.c)))))
	@$(guest) -- $(BUILD)/demos/$(DEMO) $(if $(FILE),$(call quote,$(FILE)))

bench: guest-programs
	@$(guest) -- $(BUILD)/monsync-bench $(ARGS)

test:
	@$(vm)/install-deps build guest test
	@$(locked) $(MAKE) -C selftests
	@$(vm)/test $(or $(KERNEL),6.1 6.12)

test-all soak test-install:
	@selftests/$@

lint:
	@selftests/lint

clean:
	$(if $(filter $(BUILD:/=)/%,$(CURDIR)/),$(error BUILD=$(BUILD) holds the sources))
	rm -rf $(BUILD)

help:
	@: $(info $(help))

.PHONY: all module user guest-programs shell run demo bench test test-all soak test-install lint clean help
