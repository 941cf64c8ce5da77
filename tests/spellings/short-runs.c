unsigned hash(const unsigned char *text, int n) {
    unsigned h = 0;
    for (int i = 0; i < n; i++)
        h = h * 31 + text[i];
    return h;
}

void columns(int *out, int n, int width) {
    if (width <= 0)
        return;
    for (int i = 0; i < n; i++)
        out[i] = i % width;
}
