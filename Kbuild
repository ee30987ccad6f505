# SPDX-License-Identifier: GPL-2.0

ccflags-y := -I$(src)/uapi -I$(src)/module

include $(src)/module/objects.mk

obj-m := monsync.o
monsync-y := $(addprefix module/, $(monsync-objects))
