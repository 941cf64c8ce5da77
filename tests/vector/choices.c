// Extrema with their places, and last matches.

// says: maximum and its place
int through_the_index(const int *a, int n) {
    int best = 0;
    for (int i = 1; i < n; i++)
        if (a[i] > a[best]) best = i;
    return best;
}

// says: minimum and its place
long through_a_pointer(const u16 *a, int n) {
    const u16 *best = a;
    for (const u16 *p = a + 1; p < a + n; p++)
        if (*p <= *best) best = p;
    return best - a;
}

// says: minimum and its place
size_t with_the_value(const float *a, size_t n) {
    size_t place = 0;
    float least = a[0];
    for (size_t i = n; i-- > 0;)
        if (a[i] < least) least = a[i], place = i;
    return place;
}

// says: maximum and its place
int pivot(const double *a, int n) {
    int best = 0;
    for (int i = 1; i < n; i++)
        if (fabs(a[i]) > fabs(a[best])) best = i;
    return best;
}

// says: maximum and its place
float exact_maximum(const float *a, int n) {
    float most = -0.0f;
    for (int i = 0; i < n; i++) most = a[i] > most ? a[i] : most;
    return most;
}

// says: last match
int last_negative(const int *a, int n) {
    int last = -1;
    for (int i = 0; i < n; i++)
        if (a[i] < 0) last = i;
    return last;
}
