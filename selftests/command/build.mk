# SPDX-License-Identifier: MIT

cli_helpers := $(out)/selftests/command/reporter $(out)/selftests/command/victim

all: $(cli_helpers)

$(cli_helpers): $(out)/selftests/%: $(obj)/%.o $(out)/libmonsync.a
	$(link)
