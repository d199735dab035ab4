program sums
  integer :: n
  integer(8) :: total = 0
  !$omp parallel do reduction(+:total) schedule(dynamic)
  do n = 1, 500
    total = total + work(n)
  end do
  print *, total
contains
  integer function work(n)
    integer, allocatable :: values(:)
    character(20) :: text
    values = [(mod(i * n, 97), i = 1, n)]
    write (text, '(i0)') sum(pack(values, values > 40))
    read (text, *) work
  end function
end program
