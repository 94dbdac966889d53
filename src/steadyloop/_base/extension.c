/* A CPython extension round translated functions; extension.py fills in the blanks.
   On x86-64 it is compiled twice, the second time for AVX2, and the processor decides.

   A macro is expanded for the Python that builds, whatever Py_LIMITED_API says. So the only ones
   used are constants and declarations, which extension.h lists, and none that counts references. */

#ifndef Py_GIL_DISABLED
#define Py_LIMITED_API 0x030B0000
#endif
#if __has_include(<Python.h>)
#include <Python.h>
#else
$stable_abi
#endif

/* The C checks no index, so two threads must never work on one record at once. */
#ifdef Py_GIL_DISABLED
#define LOCK(record) Py_BEGIN_CRITICAL_SECTION(record)
#define UNLOCK Py_END_CRITICAL_SECTION()
#else
#define LOCK(record)
#define UNLOCK
#endif

$unit

static inline bool read_float(PyObject *given, double *value) {
    *value = PyFloat_AsDouble(given);
    return *value != -1.0 || !PyErr_Occurred();
}

static inline bool read_int(PyObject *given, int64_t *value) {
    *value = PyLong_AsLongLong(given);
    return *value != -1 || !PyErr_Occurred();
}

static inline bool read_bool(PyObject *given, bool *value) {
    int truth = PyObject_IsTrue(given);
    *value = truth > 0;
    return truth >= 0;
}

static inline bool read_complex(PyObject *given, law_complex_number *value) {
    value->re = PyComplex_RealAsDouble(given);
    value->im = PyComplex_ImagAsDouble(given);
    return !PyErr_Occurred();
}

static inline PyObject *write_complex(law_complex_number value) {
    return PyComplex_FromDoubles(value.re, value.im);
}

static inline PyObject *write_none(void) {
    Py_IncRef(&_Py_NoneStruct);
    return &_Py_NoneStruct;
}

/* The caller holds the record throughout the call, so its memory outlasts the view. */
static inline bool read_record(PyObject *given, size_t size, void **record) {
    Py_buffer view;
    bool fits;
    if (PyObject_GetBuffer(given, &view, PyBUF_WRITABLE) < 0) return false;
    *record = view.buf;
    fits = (size_t)view.len == size;
    PyBuffer_Release(&view);
    if (!fits) PyErr_Format(PyExc_TypeError, "expected a record of %zu bytes", size);
    return fits;
}

$wrappers

#ifdef AVX2_HALF
PyMethodDef avx2_methods[] = {$methods};
#else
static PyMethodDef methods[] = {$methods};

#ifdef WITH_AVX2
#include <cpuid.h>
extern PyMethodDef avx2_methods[];

static bool has_avx2(void) {
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE)) return false;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0)); /* Does the system save the wide registers? */
    return (a & 6) == 6 && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#endif

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "$name", "$stamp", 0, methods};

PyMODINIT_FUNC PyInit_$name(void) {
#ifdef WITH_AVX2
    if (has_avx2()) definition.m_methods = avx2_methods;
#endif
#ifdef Py_GIL_DISABLED
    static PyModuleDef_Slot slots[] = {{Py_mod_gil, Py_MOD_GIL_NOT_USED}, {0, NULL}};
    definition.m_slots = slots;
#endif
    return PyModuleDef_Init(&definition);
}
#endif
