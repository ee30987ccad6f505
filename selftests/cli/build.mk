# SPDX-License-Identifier: MIT

all: $(out)/selftests/cli/probe

$(out)/selftests/cli/probe: $(obj)/cli/probe.o $(out)/libmonsync.a
	$(link)
