CFLAGS = -O2 -g -std=c11 -Wall -Werror -MMD -MP

program: caller.o libcallee.a
	$(CC) $(LDFLAGS) -o $@ caller.o -L. -lcallee

libcallee.a: callee.o
	$(AR) rcs $@ $^

-include *.d
