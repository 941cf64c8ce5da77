// error: the stack frame of `f` is larger than 2 GB
void use(char *);

void f(void) {
    char a[900 << 20], b[900 << 20], c[900 << 20];
    use(a);
    use(b);
    use(c);
}
