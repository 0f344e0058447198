      SUBROUTINE CALCYJ(IY1, IJ1, NPARM0, NDATA0, P0, ICP0, RCP0,
     &   Y0, ICY0, RCY0, Y1, DYDP1, NPARM1, NDATA1, ZFNERR, JCP0, JCY0)
C
C     Rosenbrock's function. JCY0(I,1) picks the property of datum I:
C     1 gives P1, and 2 gives -10 (P2 - P1**2).
C
      IMPLICIT REAL*8 (A-H,O-Y), LOGICAL (Z)
      INCLUDE 'ls.par.h'
      DIMENSION P0(MXPARM), ICP0(MXPARM,MXICP0), RCP0(MXPARM,MXRCP0),
     &   Y0(MXDATA), ICY0(MXDATA,MXICY0), RCY0(MXDATA,MXRCY0),
     &   Y1(MXDATA), DYDP1(MXDATA,MXPARM), JCP0(MXPARM,MXJCP0),
     &   JCY0(MXDATA,MXJCY0), SLOPE(2)
      COMMON /A1/ IIN, IOUT, IPRINT
C
      ZFNERR = .FALSE.
      IF (IJ1 .EQ. 1) NDATA1 = 0
      DO 20 I = 1, NDATA0
         IF (JCY0(I,1) .EQ. 1) THEN
            VALUE = P0(1)
            SLOPE(1) = 1D0
            SLOPE(2) = 0D0
         ELSE IF (JCY0(I,1) .EQ. 2) THEN
            VALUE = -10D0 * (P0(2) - P0(1)**2)
            SLOPE(1) = 20D0 * P0(1)
            SLOPE(2) = -10D0
         ELSE
            WRITE (IOUT,*) 'DATUM', I, ' HAS NO KNOWN PROPERTY'
            ZFNERR = .TRUE.
            RETURN
         END IF
         IF (IY1 .EQ. 1) Y1(I) = VALUE
C
C        DYDP1 is packed: it has only the included rows and columns.
C
         IF (IJ1 .EQ. 1 .AND. ICY0(I,1) .EQ. 1) THEN
            NDATA1 = NDATA1 + 1
            NPARM1 = 0
            DO 10 J = 1, 2
               IF (ICP0(J,1) .EQ. 1) THEN
                  NPARM1 = NPARM1 + 1
                  DYDP1(NDATA1,NPARM1) = SLOPE(J)
               END IF
   10       CONTINUE
         END IF
   20 CONTINUE
      END
