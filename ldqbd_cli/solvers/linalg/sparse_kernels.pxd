# The C types of sparse_kernels.py.
cimport cython
from libc.stdint cimport int32_t, int64_t

cdef double _TINY, _LOSS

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
