/* The library that the Vulkan loader opens. It finds or starts a Python interpreter, runs boot.py
 * in it, and passes the loader's questions on. If any of that fails, it declines with one line.
 *
 * It does not link libpython: the process may hold an interpreter already, of any version.
 */
#include <Python.h>

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

#include "float_mode.h"

#define EXPORT __attribute__((visibility("default")))
#define SUCCESS 0
#define ERROR_INCOMPATIBLE_DRIVER (-9)
#define OLDEST_INTERFACE 2u
#define NEWEST_INTERFACE 7u

typedef void *(*LookUp)(uint64_t instance, const char *name);

/* What boot.py hands back: the two look-ups, in Python. */
static const struct Driver {
    LookUp instance_command, physical_device_command;
} *driver;

#define PYTHON_FUNCTIONS(X)                                                                        \
    X(Py_IsInitialized) X(PyPreConfig_InitIsolatedConfig) X(Py_PreInitialize)                      \
    X(PyConfig_InitIsolatedConfig) X(PyConfig_SetBytesArgv) X(Py_InitializeFromConfig)             \
    X(PyConfig_Clear) X(PyStatus_Exception) X(PyEval_SaveThread) X(PyGILState_Ensure)              \
    X(PyGILState_Release) X(Py_BuildValue) X(PyRun_StringFlags) X(PyDict_GetItemString)            \
    X(PyLong_AsVoidPtr) X(PyErr_Clear) X(Py_DecRef)

static struct {
#define DECLARE(name) __typeof__(name) *name;
    PYTHON_FUNCTIONS(DECLARE)
} python;

static int decline(const char *reason, const char *detail) {
    fprintf(stderr, "pumice: not available: %s%s\n", reason, detail ? detail : "");
    return 0;
}

static int find_functions(void *library) {
#define FIND(name)                                                                                 \
    if (!(python.name = (__typeof__(name) *)dlsym(library, #name)))                                \
        return decline("this Python lacks ", #name);
    PYTHON_FUNCTIONS(FIND)
    return 1;
}

/* The file that `pumice install` puts beside this library starts with these two lines. */
static int read_settings(const char *path, char *libpython, char *executable) {
    FILE *file = fopen(path, "re");
    int complete = file && fgets(libpython, PATH_MAX, file) && fgets(executable, PATH_MAX, file);
    if (file)
        fclose(file);
    if (!complete)
        return decline("run `pumice install` again; cannot read ", path);
    libpython[strcspn(libpython, "\n")] = executable[strcspn(executable, "\n")] = '\0';
    return 1;
}

/* An isolated interpreter reads no variable, sets no locale and installs no signal handler. */
static int initialize(char *executable) {
    /* These structs differ between versions of Python, so leave room, and let Python fill them. */
    static union { PyPreConfig config; char room[1024]; } early;
    static union { PyConfig config; char room[4096]; } late;
    python.PyPreConfig_InitIsolatedConfig(&early.config);
    early.config.utf8_mode = 1;
    PyStatus status = python.Py_PreInitialize(&early.config);
    python.PyConfig_InitIsolatedConfig(&late.config);
    if (!python.PyStatus_Exception(status))
        status = python.PyConfig_SetBytesArgv(&late.config, 1, &executable);
    if (!python.PyStatus_Exception(status))
        status = python.Py_InitializeFromConfig(&late.config);
    python.PyConfig_Clear(&late.config);
    if (python.PyStatus_Exception(status))
        return decline("Python does not start: ", status.err_msg);
    python.PyEval_SaveThread();
    return 1;
}

static int start_python(const char *settings) {
    char libpython[PATH_MAX], executable[PATH_MAX];
    if (!read_settings(settings, libpython, executable))
        return 0;
    if (access(executable, X_OK))
        return decline("run `pumice install` again; its Python is gone: ", executable);
    /* Extension modules look for Python's symbols in the global scope. */
    void *library = dlopen(libpython, RTLD_NOW | RTLD_GLOBAL);
    if (!library)
        return decline("run `pumice doctor`; cannot load libpython: ", dlerror());
    return find_functions(library) && initialize(executable);
}

static void run_boot(const char *library, const char *settings, int embedded) {
    static const char source[] =
        "import os\n"
        "__file__ = os.path.dirname(os.path.realpath(os.fsdecode(library))) + '/boot.py'\n"
        "with open(__file__, 'rb') as file: exec(compile(file.read(), __file__, 'exec'))\n"
        "driver = boot(os.fsdecode(settings), embedded)\n";
    PyGILState_STATE state = python.PyGILState_Ensure();
    PyObject *names = python.Py_BuildValue("{sssysysi}", "__name__", "pumice.shim.boot", "library",
                                           library, "settings", settings, "embedded", embedded);
    if (names && python.PyRun_StringFlags(source, Py_file_input, names, names, NULL))
        driver = python.PyLong_AsVoidPtr(python.PyDict_GetItemString(names, "driver"));
    else
        decline("reinstall the package; cannot run boot.py beside ", library);
    python.PyErr_Clear();
    python.Py_DecRef(names);
    python.PyGILState_Release(state);
}

static void start(void) {
    Dl_info self;
    char settings[PATH_MAX];
    dladdr((void *)start, &self);
    snprintf(settings, sizeof settings, "%s.conf", self.dli_fname);

    FloatMode mode;
    enter_default_mode(&mode);
    if (!dlsym(RTLD_DEFAULT, "Py_IsInitialized")) {
        /* Python's signal module takes SIGINT when first imported. boot.py gets that over with. */
        struct sigaction interrupt;
        sigaction(SIGINT, NULL, &interrupt);
        if (start_python(settings))
            run_boot(self.dli_fname, settings, 1);
        sigaction(SIGINT, &interrupt, NULL);
    } else if (find_functions(RTLD_DEFAULT)) {
        if (python.Py_IsInitialized())
            run_boot(self.dli_fname, settings, 0);
        else
            decline("this program has a Python of its own, which it has not started", NULL);
    }
    restore_mode(&mode);
}

static int started(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start);
    return driver != NULL;
}

EXPORT int32_t vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    if (*version < OLDEST_INTERFACE || !started())
        return ERROR_INCOMPATIBLE_DRIVER;
    if (*version > NEWEST_INTERFACE)
        *version = NEWEST_INTERFACE;
    return SUCCESS;
}

EXPORT void *vk_icdGetPhysicalDeviceProcAddr(uint64_t instance, const char *name) {
    return started() ? driver->physical_device_command(instance, name) : NULL;
}

EXPORT void *vk_icdGetInstanceProcAddr(uint64_t instance, const char *name) {
    if (!strcmp(name, "vk_icdNegotiateLoaderICDInterfaceVersion"))
        return (void *)vk_icdNegotiateLoaderICDInterfaceVersion;
    if (!strcmp(name, "vk_icdGetPhysicalDeviceProcAddr"))
        return (void *)vk_icdGetPhysicalDeviceProcAddr;
    return started() ? driver->instance_command(instance, name) : NULL;
}
