# The C types of kernels.py.
cimport cython
from libc.stdint cimport int32_t, int64_t

cdef double _SCALE, _TINY, _LOSS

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

@cython.locals(i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, row=Py_ssize_t, left=double,
               onward=double, factor=double)
cpdef void incomplete_lu(const int32_t[::1] row_start, const int32_t[::1] column,
                         double[::1] rate, double[::1] slack, double[::1] pivots,
                         int32_t[::1] where) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t)
cpdef void rescale(const int32_t[::1] row_start, const int32_t[::1] column, double[::1] rate,
                   const double[::1] rows, const double[::1] columns) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t, _=Py_ssize_t, result=double)
cpdef void substitute(Py_ssize_t step, const int32_t[::1] row_start, const int32_t[::1] column,
                      const double[::1] rate, const double[::1] right, double[::1] x) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t, result=double)
cpdef void eisenstat(const int32_t[::1] rest_start, const int32_t[::1] rest_column,
                     const double[::1] rest, const int32_t[::1] row_start,
                     const int32_t[::1] column, const double[::1] rate, const double[::1] right,
                     const double[::1] t, double[::1] w, double[::1] out) noexcept

@cython.locals(i=Py_ssize_t, square=double, result=double)
cpdef double combine(double a, double b, double c, double[::1] x, const double[::1] y,
                     const double[::1] z) noexcept

@cython.locals(i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, _=int, flow=double, before=double,
               after=double, part=double)
cpdef void balance(const int32_t[::1] row_start, const int32_t[::1] column,
                   const double[::1] rate, const double[::1] x, double[::1] net,
                   double[::1] lost) noexcept

@cython.locals(state=Py_ssize_t, step=Py_ssize_t, k=Py_ssize_t, draw=int64_t, left=double)
cpdef void wander(Py_ssize_t steps, const int32_t[::1] row_start, const int32_t[::1] column,
                  const double[::1] rate, const double[::1] outflow, int64_t[::1] visits) noexcept
