/* The library that the Vulkan loader opens. It starts the driver's private Python (see
 * manifest/interpreter.py), runs boot.py in it, and passes the loader's questions on. If any of
 * that fails, it declines with one line.
 *
 * Where no private Python could be made, it shares the host's, or starts a plain libpython.
 */
#include <Python.h>

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/stat.h>

#include "float_mode.h"
#include "roomy_stack.h"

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
    X(PyLong_AsVoidPtr) X(PyErr_Clear) X(Py_DecRef) X(PyOS_BeforeFork) X(PyOS_AfterFork_Parent)    \
    X(PyOS_AfterFork_Child)

static struct {
#define DECLARE(name) __typeof__(name) *name;
    PYTHON_FUNCTIONS(DECLARE)
} python;

static int decline(const char *reason, const char *detail) {
    fprintf(stderr, "pumice: not available: %s%s\n", reason, detail ? detail : "");
    return 0;
}

/* In a private Python, each name starts with QX in place of Py. */
static void *find(void *library, const char *name, int private) {
    char renamed[64];
    snprintf(renamed, sizeof renamed, "%s%s", private ? "QX" : "Py", name + 2);
    return dlsym(library, renamed);
}

static int find_functions(void *library, int private) {
#define FIND(name)                                                                                 \
    if (!(python.name = (__typeof__(name) *)find(library, #name, private)))                        \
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
    /* LeakSanitizer does not look into Python's own arenas, and would miss the pointers there. */
    if (dlsym(RTLD_DEFAULT, "__lsan_do_leak_check"))
        early.config.allocator = PYMEM_ALLOCATOR_MALLOC;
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

/* Whether each file that the folder's stamps list still has its size and time. */
static int is_current(const char *folder) {
    int directory = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC), sound = 0;
    FILE *stamps = fdopen(openat(directory, "stamps", O_RDONLY | O_CLOEXEC), "r");
    char name[4096];
    long long size, time;
    while (stamps && fscanf(stamps, "%lld %lld %4095[^\n]", &size, &time, name) == 3) {
        struct stat file;
        sound = !fstatat(directory, name, &file, 0) && file.st_size == size && file.st_mtime == time;
        if (!sound)
            break;
    }
    if (stamps)
        fclose(stamps);
    if (directory >= 0)
        close(directory);
    return sound;
}

/* Extension modules look for Python's symbols in the global scope. */
static void *open_runtime(const char *path) { return dlopen(path, RTLD_NOW | RTLD_GLOBAL); }

static void *open_private(const char *folder) {
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "%s/libpython.so", folder);
    return is_current(folder) ? open_runtime(path) : NULL;
}

/* Python looks for python._pth beside its executable, which need not exist. */
static int start_private(void *library, const char *folder) {
    char executable[PATH_MAX + 16];
    snprintf(executable, sizeof executable, "%s/python", folder);
    return find_functions(library, 1) && initialize(executable);
}

static int start_plain(const char *settings) {
    char libpython[PATH_MAX], executable[PATH_MAX];
    if (!read_settings(settings, libpython, executable))
        return 0;
    if (access(executable, X_OK))
        return decline("run `pumice install` again; its Python is gone: ", executable);
    void *library = open_runtime(libpython);
    if (!library)
        return decline("run `pumice doctor`; cannot load libpython: ", dlerror());
    return find_functions(library, 0) && initialize(executable);
}

static void run_boot(const char *library, const char *settings, const char *private, int embedded) {
    static const char source[] =
        "import os\n"
        "from _frozen_importlib_external import SourceFileLoader\n"
        "__file__ = os.path.dirname(os.fsdecode(library)) + '/boot.py'\n"
        "exec(SourceFileLoader(__name__, __file__).get_code(__name__))\n"
        "driver = boot(os.fsdecode(settings), os.fsdecode(private), embedded)\n";
    char real[PATH_MAX];
    library = realpath(library, real) ? real : library;
    PyGILState_STATE state = python.PyGILState_Ensure();
    PyObject *names =
        python.Py_BuildValue("{sssysysysi}", "__name__", "pumice.shim.boot", "library", library,
                             "settings", settings, "private", private, "embedded", embedded);
    if (names && python.PyRun_StringFlags(source, Py_file_input, names, names, NULL))
        driver = python.PyLong_AsVoidPtr(python.PyDict_GetItemString(names, "driver"));
    else
        decline("reinstall the package; cannot run boot.py beside ", library);
    python.PyErr_Clear();
    python.Py_DecRef(names);
    python.PyGILState_Release(state);
}

/* The child of a fork gets an interpreter that no other thread was in the middle of. If the thread
 * holds its lock already, the fork comes from that very Python, which sees to this itself. */
static __thread PyGILState_STATE forking;

static void before_fork(void) {
    forking = python.Py_IsInitialized() ? python.PyGILState_Ensure() : PyGILState_LOCKED;
    if (forking != PyGILState_LOCKED)
        python.PyOS_BeforeFork();
    else if (python.Py_IsInitialized())
        python.PyGILState_Release(forking);
}

static void after_fork_in_parent(void) {
    if (forking != PyGILState_LOCKED) {
        python.PyOS_AfterFork_Parent();
        python.PyGILState_Release(forking);
    }
}

static void after_fork_in_child(void) {
    if (forking != PyGILState_LOCKED) {
        python.PyOS_AfterFork_Child();
        python.PyEval_SaveThread();
    }
}

static void boot_own(const char *self, const char *settings, const char *private) {
    run_boot(self, settings, private, 1);
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

static __attribute__((noinline)) void start_and_boot(const char *self) {
    char settings[PATH_MAX], folder[PATH_MAX];
    snprintf(settings, sizeof settings, "%s.conf", self);
    const char *name = strrchr(self, '/');
    snprintf(folder, sizeof folder, "%.*s/python", name ? (int)(name - self) : 0, self);

    void *library;
    if (find(RTLD_DEFAULT, "Py_IsInitialized", 1)) { /* another installation has started one */
        if (find_functions(RTLD_DEFAULT, 1) && python.Py_IsInitialized())
            run_boot(self, settings, "", 1);
    } else if ((library = open_private(folder))) {
        if (start_private(library, folder))
            boot_own(self, settings, folder);
    } else if (!find(RTLD_DEFAULT, "Py_IsInitialized", 0)) {
        if (start_plain(settings))
            boot_own(self, settings, "");
    } else if (find_functions(RTLD_DEFAULT, 0)) {
        if (python.Py_IsInitialized())
            run_boot(self, settings, "", 0);
        else
            decline("run `pumice doctor`; this program's own Python is not started yet", NULL);
    }
}

static void start(void) {
    Dl_info self;
    dladdr((void *)start, &self);
    /* Python's signal module takes SIGINT when first imported. boot.py gets that over with. */
    struct sigaction interrupt;
    sigaction(SIGINT, NULL, &interrupt);
    FloatMode mode;
    enter_default_mode(&mode);
    MOVE_TO_ROOMY_STACK();
    start_and_boot(self.dli_fname);
    restore_mode(&mode);
    sigaction(SIGINT, &interrupt, NULL);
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
