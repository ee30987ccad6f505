# SPDX-License-Identifier: MIT

cli_helpers := $(out)/selftests/command/probe $(out)/selftests/command/victim

all: $(cli_helpers)

$(cli_helpers): $(out)/selftests/%: $(obj)/%.o $(out)/libmonsync.a
	$(link)
