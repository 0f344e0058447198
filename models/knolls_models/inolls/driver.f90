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
  integer(4), target :: sizes(11), flags(2), outcome(3)
  integer(4) :: nparm0, ndata0, mxparm, mxdata, mxjcp0, mxrcp0, mxjcy0, mxrcy0, mxic, nparm1, ndata1, k, status
  integer(4), allocatable, target :: icp0(:, :), jcp0(:, :), icy0(:, :), jcy0(:, :)
  real(8), allocatable, target :: p0(:), rcp0(:, :), y0(:), rcy0(:, :), y1(:), dydp1(:, :)
  integer(4) :: iy1, ij1
  logical(4) :: zfnerr
  character(20) :: argument

  call get_command_argument(1, argument)
  read (argument, *) requests
  call get_command_argument(2, argument)
  read (argument, *) replies

  call receive(c_loc(sizes), 4_8*size(sizes))
  nparm0 = sizes(1); ndata0 = sizes(2); mxparm = sizes(3); mxdata = sizes(4)
  mxjcp0 = sizes(5); mxrcp0 = sizes(6); mxjcy0 = sizes(7); mxrcy0 = sizes(8); mxic = sizes(9)
  iprint = sizes(10)
  allocate (p0(mxparm), icp0(mxparm, mxic), jcp0(mxparm, mxjcp0), rcp0(mxparm, mxrcp0))
  allocate (y0(mxdata), icy0(mxdata, mxic), jcy0(mxdata, mxjcy0), rcy0(mxdata, mxrcy0))
  allocate (y1(mxdata), dydp1(mxdata, mxparm))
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
  do k = 1, sizes(11)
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
