# The C types of kernels.py.
cimport cython
from libc.stdint cimport int64_t

cdef double _SCALE, _TINY

@cython.locals(result=double)
cdef double _power(double exponent) noexcept

@cython.locals(last=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, p=Py_ssize_t,
               pivot=double, inverse=double)
cpdef void eliminate(double[::1] front, Py_ssize_t count, Py_ssize_t rows, Py_ssize_t rates,
                     Py_ssize_t width, double[::1] closed, Py_ssize_t base) noexcept

# Cython warns about "inline" here, but obeys it, and the sweep gets a fifth faster.
@cython.locals(j=Py_ssize_t, rate=double, lead=double, own=double)
cdef inline void _add_row(double[::1] front, Py_ssize_t q, Py_ssize_t p, Py_ssize_t k,
                          Py_ssize_t start, Py_ssize_t rates, Py_ssize_t last) noexcept

@cython.locals(i=Py_ssize_t, j=Py_ssize_t, p=Py_ssize_t, least=double, time=double, exponent=double)
cpdef void survey(double[::1] front, Py_ssize_t rows, Py_ssize_t first, Py_ssize_t rates,
                  Py_ssize_t width, double[::1] seen) noexcept

@cython.locals(states=Py_ssize_t, columns=Py_ssize_t, own=Py_ssize_t, step=Py_ssize_t, superlevel=Py_ssize_t,
               here=Py_ssize_t, there=Py_ssize_t, a=Py_ssize_t, b=Py_ssize_t, rates=Py_ssize_t,
               width=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, p=Py_ssize_t,
               q=Py_ssize_t, at=Py_ssize_t, factor=double)
cpdef void sweep(const int64_t[::1] bounds, Py_ssize_t start, Py_ssize_t stop, bint together,
                 const int64_t[::1] row_start, const int64_t[::1] target, const double[::1] rate,
                 const double[::1] rewards, const double[::1] outside, double[::1] update,
                 double[::1] front, double[::1] closed, double[::1] kept,
                 double[::1] seen) noexcept

@cython.locals(at=Py_ssize_t, place=Py_ssize_t, step=Py_ssize_t, a=Py_ssize_t, b=Py_ssize_t,
               i=Py_ssize_t, j=Py_ssize_t, weight=double, largest=double, least=double, shrink=bint)
cpdef double unwind(const int64_t[::1] sizes, const double[::1] kept, double[::1] x,
                    double[::1] found, double[::1] exponents) noexcept

@cython.locals(k=Py_ssize_t, at=Py_ssize_t)
cpdef void group_rows(const int64_t[::1] source, const int64_t[::1] target,
                      const double[::1] rate, int64_t[::1] cursor, int64_t[::1] new_target,
                      double[::1] new_rate) noexcept
