# SPDX-License-Identifier: MIT
# The library and the programs, built into $(BUILD). No kernel headers are needed.

all:
	@:

include rules.mk

comma := ,
soname := libmonsync.so.1
lib := $(call objects,lib)
cli := $(call objects,cli)
# The benchmark compares with glibc, and uses its extensions.
bench := $(if $(findstring __GLIBC__,$(shell $(CC) -dM -E -include features.h -xc /dev/null)),$(call objects,bench))
demos := $(patsubst %.c,$(out)/%,$(wildcard demos/*.c))
programs := $(if $(cli),$(out)/monsync) $(if $(bench),$(out)/monsync-bench)

all: $(out)/libmonsync.a $(out)/libmonsync.so $(programs) $(demos)

$(lib): flags += -fPIC -fno-plt -fvisibility=hidden

# Workloads share one signature, of which each uses a part.
$(bench): flags += -Wno-unused-parameter

$(out)/libmonsync.a: $(lib)
	$(call step,AR) rm -f $@ && $(AR) rcs $@ $^

# nodelete: it stays after dlclose(), to free the table of every thread that used it.
$(out)/$(soname): $(lib) lib/libmonsync.map
	$(link) -shared -Wl,-soname,$(soname),--version-script,lib/libmonsync.map,-z,defs,-z,nodelete

$(out)/libmonsync.so: $(out)/$(soname)
	$(call step,LN) ln -sf $(soname) $@

$(out)/monsync: $(cli) $(out)/libmonsync.a
	$(link)

# Over a stand-in page, bench/standin.c takes the place of the module's waits.
$(out)/monsync-bench: $(bench) $(out)/libmonsync.a
	$(link) -lm $(patsubst %,-Wl$(comma)--wrap=monsync_%,call event_notify event_wait map_counters)

bench-cxx: $(out)/monsync-bench-boost.so $(out)/monsync-bench-guards
$(out)/monsync-bench-guards: bench/guards.cpp $(out)/libmonsync.a
	$(call step,CXX) $(CXX) -std=c++17 -O2 -Wall -Wextra -pthread -Iinclude -o $@ $^
$(out)/monsync-bench-boost.so: bench/boost.cpp
	$(call step,CXX) $(CXX) -std=c++17 -O2 -Wall -Wextra -pthread -shared -fPIC -o $@ $<

$(demos): $(out)/%: $(obj)/%.o $(call objects,demos/support) $(out)/libmonsync.a
	$(link)

-include python/build.mk
include install.mk

.PHONY: all bench-cxx
