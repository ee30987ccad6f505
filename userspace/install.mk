# SPDX-License-Identifier: MIT
# Where user space is installed. One list serves both install and uninstall.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
LIBEXECDIR ?= $(PREFIX)/libexec
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man

# Where Python looks under PREFIX, or else where it would by convention.
ifndef PYTHONDIR
PYTHONDIR = $(or $(firstword $(filter $(PREFIX)/lib%,$(shell $(PYTHON) -c \
	'import site; print(*site.getsitepackages(), site.getusersitepackages())' 2>/dev/null))), \
	$(PREFIX)/lib/python3/dist-packages)
endif

version = $(shell sed -n 's/^.define MONSYNC_VERSION "\(.*\)"/\1/p' include/monsync.h)
cmake_dir = $(LIBDIR)/cmake/monsync
cmake_files := monsync-config.cmake monsync-config-version.cmake
pages = $(wildcard $(top)/docs/man/*.$(1))

# $(call aliases,PAGE): the other pages that PAGE's NAME section stands for
aliases = $(filter-out $(notdir $(1)),$(addsuffix $(suffix $(1)), \
	$(shell sed -n '/^\.SH NAME/,/\\-/{/^\./d; s/\\-.*//; s/,/ /g; p}' $(1))))

# $(call put,MODE,FILE,PATH), $(call put_all,MODE,FILES,DIR), $(call put_link,TARGET,PATH)
install: put = install -D -m $(1) $(2) "$(DESTDIR)$(3)"$(newline)
install: put_link = ln -sf $(1) "$(DESTDIR)$(2)"$(newline)
uninstall: put = rm -f "$(DESTDIR)$(3)"$(newline)
uninstall: put_link = rm -f "$(DESTDIR)$(2)"$(newline)
put_all = $(foreach file,$(2),$(call put,$(1),$(file),$(3)/$(notdir $(file))))

define newline


endef

define files
$(call put_all,755,$(programs),$(BINDIR))
$(call put_all,755,$(demos),$(LIBEXECDIR)/monsync)
$(call put_all,644,$(wildcard include/*.h include/*.hpp),$(INCLUDEDIR))
$(call put_all,644,$(wildcard include/monsyncpp/*.hpp),$(INCLUDEDIR)/monsyncpp)
$(call put_all,644,$(top)/uapi/linux/monsync.h,$(INCLUDEDIR)/linux)
$(call put_all,644,$(out)/libmonsync.a,$(LIBDIR))
$(call put,644,$(out)/$(soname),$(LIBDIR)/libmonsync.so.$(version))
$(call put_link,libmonsync.so.$(version),$(LIBDIR)/$(soname))
$(call put_link,$(soname),$(LIBDIR)/libmonsync.so)
$(call put,644,lib/monsync.pc.in,$(LIBDIR)/pkgconfig/monsync.pc)
$(foreach file,$(cmake_files),$(call put,644,lib/$(file).in,$(cmake_dir)/$(file)))
$(foreach file,$(wildcard cli/monsync.bash), \
	$(call put,644,$(file),$(DATADIR)/bash-completion/completions/monsync))
$(foreach file,$(python_package),$(call put,644,$(file),$(file:$(out)/python/%=$(PYTHONDIR)/%)))
$(foreach section,1 3 4 7,$(call put_all,644,$(call pages,$(section)),$(MANDIR)/man$(section)))
$(foreach page,$(call pages,3),$(foreach alias,$(call aliases,$(page)), \
	$(call put_link,$(notdir $(page)),$(MANDIR)/man3/$(alias))))
endef

# Only root can refresh the loader's cache, and a staged tree has none.
ldconfig = $(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || PATH="$$PATH:/usr/sbin:/sbin" ldconfig)

install: all
	@$(files)
	@sed -i -e 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(version)|' \
		-e 's|@LIBDIR@|$(LIBDIR:$(PREFIX)/%=$${prefix}/%)|' \
		-e 's|@INCLUDEDIR@|$(INCLUDEDIR:$(PREFIX)/%=$${prefix}/%)|' \
		-e "s|@INCLUDEDIR_FROM_HERE@|$$(realpath -ms --relative-to="$(cmake_dir)" "$(INCLUDEDIR)")|" \
		"$(DESTDIR)$(LIBDIR)/pkgconfig/monsync.pc" $(cmake_files:%="$(DESTDIR)$(cmake_dir)/%")
	@$(ldconfig)
	@echo "Installed the library and the programs under $(DESTDIR)$(PREFIX)."

uninstall:
	@$(files)
	@for dir in "$(DESTDIR)$(PYTHONDIR)/monsync/mp" "$(DESTDIR)$(PYTHONDIR)/monsync" \
		   "$(DESTDIR)$(LIBEXECDIR)/monsync" "$(DESTDIR)$(INCLUDEDIR)/monsyncpp" \
		   "$(DESTDIR)$(cmake_dir)"; do \
		rm -rf "$$dir/__pycache__"; \
		[ ! -d "$$dir" ] || rmdir --ignore-fail-on-non-empty "$$dir"; \
	done
	@$(ldconfig)
	@echo "Removed the library and the programs from $(DESTDIR)$(PREFIX)."

.PHONY: install uninstall
