// Copy a packed image out of a padded one, with a single flat index.

void unflatten(float *out, const float *image, int n, int width, int stride) {
    for (int i = 0; i < n; i++)
        out[i] = image[(i / width) * stride + i % width];
}
