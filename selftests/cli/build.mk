# SPDX-License-Identifier: MIT

cli_helpers := $(out)/selftests/cli/probe $(out)/selftests/cli/victim

all: $(cli_helpers)

$(cli_helpers): $(out)/selftests/%: $(obj)/%.o $(out)/libmonsync.a
	$(link)
