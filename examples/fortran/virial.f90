! The classical second virial coefficient of a Lennard-Jones gas, in cm3/mol:
!   B(T) = 2 pi N_A * integral of (1 - exp(-V(r) / kT)) r^2 dr
program virial
  implicit none
  integer, parameter :: steps = 2000
  real(8), parameter :: two_pi_avogadro = 3.783822634d0, reach = 8
  real(8) :: epsilon, sigma, temperature, x, total
  integer :: count, i, k

  open (10, file="virial.in", status="old")
  open (11, file="virial.out")
  read (10, *)
  read (10, "(2f8.0, i4)") epsilon, sigma, count
  if (epsilon <= 0 .or. sigma <= 0) error stop "epsilon and sigma must be positive"

  write (11, "(a, f10.4, a, f10.6)") " EPSILON/K =", epsilon, "  SIGMA =", sigma
  write (11, "(/, a)") "     T/K   B/(CM3/MOL)"
  do i = 1, count
    read (10, *) temperature
    total = -4*epsilon/temperature/(3*reach**3)   ! The tail beyond the reach.
    do k = 1, steps
      x = (k - 0.5d0)*reach/steps
      total = total + (1 - exp(max(-600d0, -4*epsilon/temperature*(x**(-12) - x**(-6)))))*x**2*reach/steps
    end do
    write (11, "(f8.1, d14.6)") temperature, two_pi_avogadro*sigma**3*total
  end do
end program
