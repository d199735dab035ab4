static int sum(int depth, int total)
{
    return depth == 0 ? total : sum(depth - 1, total + depth);
}

int main(void)
{
    return sum(6, 0) != 21;
}
