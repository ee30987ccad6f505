# SPDX-License-Identifier: GPL-2.0

ccflags-y := -I$(src)/uapi -I$(src)/module -I$(obj)

include $(src)/module/objects.mk

obj-m := monsync.o
monsync-y := $(addprefix module/, $(monsync-objects))

# What this kernel offers, for module/compat.h. The release is in the command so
# that another kernel is probed afresh.
quiet_cmd_probe = PROBE   $@
      cmd_probe = : $(KERNELRELEASE); $(CONFIG_SHELL) $< $(CC) $(filter-out -Wp$(comma)%,$(c_flags)) >$@

targets += probed.h
$(obj)/probed.h: $(src)/module/probe $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,probe)

$(addprefix $(obj)/, $(monsync-y)): $(obj)/probed.h
