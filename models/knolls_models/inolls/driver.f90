! The main program around a user's CALCYJ. It serves calls from a model process over two pipes, so that a
! STOP or a crash ends only this process, while SAVEd variables last from one call to the next.
! session.py holds the other side of this exchange.
program knolls_driver
  use, intrinsic :: iso_c_binding
  implicit none

  interface
    function c_read(pipe, buffer, bytes) bind(c, name="read")
      import
      integer(c_int), value :: pipe
      integer(c_intptr_t), value :: buffer
      integer(c_size_t), value :: bytes
      integer(c_intptr_t) :: c_read
    end function
    function c_write(pipe, buffer, bytes) bind(c, name="write")
      import
      integer(c_int), value :: pipe
      integer(c_intptr_t), value :: buffer
      integer(c_size_t), value :: bytes
      integer(c_intptr_t) :: c_write
    end function
  end interface
  external calcyj

  integer(4) :: iin, iout, iprint
  common /a1/ iin, iout, iprint

  integer(c_int) :: requests, replies
  integer(4), target :: counts(4), shapes(2, 10), flags(2), outcome(3)
  integer(4) :: nparm0, ndata0, nparm1, ndata1, k, status
  integer(4), allocatable, target, dimension(:, :) :: icp0, jcp0, icy0, jcy0
  real(8), allocatable, target, dimension(:, :) :: p0, rcp0, y0, rcy0, y1, dydp1
  integer(4) :: iy1, ij1
  logical(4) :: zfnerr
  character(20) :: argument

  call get_command_argument(1, argument)
  read (argument, *) requests
  call get_command_argument(2, argument)
  read (argument, *) replies

  call receive(c_loc(counts), 4_8*size(counts))
  nparm0 = counts(1)
  ndata0 = counts(2)
  iprint = counts(3)
  call receive(c_loc(shapes), 4_8*size(shapes))
  allocate (p0(shapes(1, 1), shapes(2, 1)), icp0(shapes(1, 2), shapes(2, 2)))
  allocate (jcp0(shapes(1, 3), shapes(2, 3)), rcp0(shapes(1, 4), shapes(2, 4)))
  allocate (y0(shapes(1, 5), shapes(2, 5)), icy0(shapes(1, 6), shapes(2, 6)))
  allocate (jcy0(shapes(1, 7), shapes(2, 7)), rcy0(shapes(1, 8), shapes(2, 8)))
  allocate (y1(shapes(1, 9), shapes(2, 9)), dydp1(shapes(1, 10), shapes(2, 10)))
  call receive(c_loc(icp0), 4_8*size(icp0))
  call receive(c_loc(jcp0), 4_8*size(jcp0))
  call receive(c_loc(rcp0), 8_8*size(rcp0))
  call receive(c_loc(icy0), 4_8*size(icy0))
  call receive(c_loc(jcy0), 4_8*size(jcy0))
  call receive(c_loc(rcy0), 8_8*size(rcy0))
  call receive(c_loc(y0), 8_8*size(y0))
  p0 = 0
  y1 = 0

  iin = 5
  iout = 6
  open (iin, file="knolls-iin.data", status="old")
  do k = 1, counts(4)
    read (iin, "(a)")
  end do

  do
    call receive(c_loc(flags), 8_8)
    iy1 = flags(1)
    ij1 = flags(2)
    call receive(c_loc(p0), 8_8*nparm0)
    call receive(c_loc(y1), 8_8*ndata0)
    if (ij1 == 1) dydp1(:ndata0, :nparm0) = 0
    nparm1 = -1
    ndata1 = -1
    zfnerr = .false.

    call calcyj(iy1, ij1, nparm0, ndata0, p0, icp0, rcp0, y0, icy0, rcy0, y1, dydp1, nparm1, ndata1, zfnerr, &
                jcp0, jcy0)

    flush (6, iostat=status)
    outcome = [transfer(zfnerr, 0), nparm1, ndata1]
    call send(c_loc(outcome), 12_8)
    call send(c_loc(y1), 8_8*ndata0)
    do k = 1, nparm0*flags(2)
      call send(c_loc(dydp1(1, k)), 8_8*ndata0)
    end do
  end do

contains

  subroutine receive(place, bytes)
    type(c_ptr), intent(in) :: place
    integer(8), intent(in) :: bytes
    integer(c_intptr_t) :: done, moved
    done = 0
    do while (done < bytes)
      moved = c_read(requests, transfer(place, done) + done, int(bytes - done, c_size_t))
      if (moved <= 0) stop
      done = done + moved
    end do
  end subroutine

  subroutine send(place, bytes)
    type(c_ptr), intent(in) :: place
    integer(8), intent(in) :: bytes
    integer(c_intptr_t) :: done, moved
    done = 0
    do while (done < bytes)
      moved = c_write(replies, transfer(place, done) + done, int(bytes - done, c_size_t))
      if (moved <= 0) stop
      done = done + moved
    end do
  end subroutine

end program
