// error: the stack frame of `f` is larger than 2 GB
void use(char *);

void f(void) {
    char buffer[3L << 30];
    use(buffer);
}
