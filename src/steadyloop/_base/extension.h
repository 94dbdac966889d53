/* The part of CPython's stable ABI that extension.c uses, for a machine without Python's headers.
   One that has no compiler seldom has them. */

#include <stddef.h>

typedef ptrdiff_t Py_ssize_t;
typedef struct { Py_ssize_t references; void *type; } PyObject;
typedef PyObject *(*PyCFunction)(PyObject *, PyObject *);
typedef struct { const char *name; PyCFunction call; int flags; const char *doc; } PyMethodDef;
typedef struct {
    struct { PyObject object; void *init; Py_ssize_t index; void *copy; } base;
    const char *name, *doc;
    Py_ssize_t size;
    PyMethodDef *m_methods;
    void *slots, *traverse, *clear, *free;
} PyModuleDef;
typedef struct {
    void *buf, *owner;
    Py_ssize_t len, item_size;
    int read_only, dimensions;
    void *format, *shape, *strides, *offsets, *internal;
} Py_buffer;

#define METH_FASTCALL 0x80
#define PyBUF_WRITABLE 1
#define PyModuleDef_HEAD_INIT {{1}}
#define PyMODINIT_FUNC __attribute__((visibility("default"))) PyObject *

extern PyObject _Py_NoneStruct, *PyExc_TypeError;
PyObject *PyModuleDef_Init(PyModuleDef *);
PyObject *PyErr_Occurred(void), *PyErr_Format(PyObject *, const char *, ...);
PyObject *PyBool_FromLong(long), *PyLong_FromLongLong(long long);
PyObject *PyFloat_FromDouble(double), *PyComplex_FromDoubles(double, double);
double PyFloat_AsDouble(PyObject *);
double PyComplex_RealAsDouble(PyObject *), PyComplex_ImagAsDouble(PyObject *);
long long PyLong_AsLongLong(PyObject *);
int PyObject_IsTrue(PyObject *), PyObject_GetBuffer(PyObject *, Py_buffer *, int);
void PyBuffer_Release(Py_buffer *), Py_IncRef(PyObject *);
