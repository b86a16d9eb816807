# The C types of extended_kernels.py.
cimport cython
from libc.stdint cimport int64_t

cdef double _SCALE, _SHRINK, _HIGH, _LOW

@cython.locals(own=double, lead=double)
cdef inline void _add(double[::1] x, Py_ssize_t i, double m, double e) noexcept

cdef inline void _store(double[::1] x, Py_ssize_t i, double m, double e) noexcept

cdef inline void _divide(double[::1] x, Py_ssize_t i, double[::1] pivots, Py_ssize_t k) noexcept

@cython.locals(size=Py_ssize_t, at=Py_ssize_t, lowest=Py_ssize_t, count=Py_ssize_t, p=Py_ssize_t,
               j=Py_ssize_t, k=Py_ssize_t, m=double, e=double)
cpdef Py_ssize_t factor(Py_ssize_t row, Py_ssize_t quota, const int64_t[::1] row_start,
                        const int64_t[::1] target, const double[::1] rate, int64_t[::1] starts,
                        int64_t[::1] column, double[::1] value, double[::1] pivots,
                        double[::1] work, int64_t[::1] touched) noexcept

@cython.locals(i=Py_ssize_t, p=Py_ssize_t)
cpdef void spread(Py_ssize_t root, const int64_t[::1] starts, const int64_t[::1] column,
                  const double[::1] value, double[::1] pivots, double[::1] x) noexcept

@cython.locals(size=Py_ssize_t, step=Py_ssize_t, through_u=Py_ssize_t, i=Py_ssize_t, p=Py_ssize_t,
               j=Py_ssize_t)
cpdef void gather(const int64_t[::1] starts, const int64_t[::1] column, const double[::1] value,
                  double[::1] pivots, double[::1] x) noexcept
