# SPDX-License-Identifier: MIT
# How C is compiled and linked, here and in selftests/. V=1 shows the commands.

top := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)
BUILD ?= $(top)/build
CFLAGS ?= -O2 -g

out := $(abspath $(BUILD))
obj := $(out)/obj/$(notdir $(CURDIR))
includes := -I$(top)/userspace/include -I$(top)/uapi
flags := -Wall -Wextra -pthread -D_GNU_SOURCE=

# $(call objects,DIR): the objects of DIR/*.c
objects = $(patsubst %.c,$(obj)/%.o,$(wildcard $(1)/*.c))

# $(call step,LABEL): put before a command that makes $@
step = @mkdir -p $(@D); $(if $(V),set -x,printf '  %-4s%s\n' $(1) $(@:$(out)/%=%));

link = $(call step,LD) $(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o %.a,$^) $(LDLIBS)

$(obj)/%.o: %.c $(top)/userspace/rules.mk Makefile
	$(call step,CC) $(CC) $(includes) $(flags) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

-include $(wildcard $(obj)/*.d $(obj)/*/*.d $(obj)/*/*/*.d)

.DELETE_ON_ERROR:
