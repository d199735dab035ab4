/* overflow: the last index of ten elements is 9. */
int main(void)
{
    int squares[10];
    for (int i = 1; i <= 10; i++)
        squares[i] = i * i; /* here */
    return squares[1] - 1;
}
