# SPDX-License-Identifier: MIT

CXXFLAGS ?= -O1 -g

all: $(out)/selftests/cpp/guards

$(obj)/cpp/guards.o: cpp/guards.cpp
	$(call step,CXX) $(CXX) -std=c++17 $(includes) $(filter-out -D%,$(flags)) \
		$(CXXFLAGS) -MMD -MP -c -o $@ $<

$(out)/selftests/cpp/guards: private LDLIBS += -lstdc++
$(out)/selftests/cpp/guards: $(obj)/cpp/guards.o $(obj)/support/objects.o $(out)/libmonsync.a
	$(link)
