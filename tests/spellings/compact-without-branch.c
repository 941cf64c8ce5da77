int positives(int *out, const int *in, int n) {
    int count = 0;
    for (int i = 0; i < n; i++)
        if (in[i] > 0)
            out[count++] = in[i];
    return count;
}

long strip(char *text, long n) {
    char *out = text;
    for (char *at = text; at < text + n; at++) {
        if (*at == ' ')
            continue;
        *out++ = *at;
    }
    return out - text;
}

int partition(double *a, int n, double pivot) {
    int low = 0;
    for (int i = 0; i < n; i++)
        if (a[i] < pivot) {
            double held = a[i];
            a[i] = a[low];
            a[low++] = held;
        }
    return low;
}
