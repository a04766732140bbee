/* The functions that take `...` or a va_list, which stable Rust cannot define.
 *
 * Each wraps its arguments in a `struct arguments` and calls its twin in Rust, which reads them
 * through the `pleach_next_*` functions. variadic.rs declares each under SQLite's name. */

#include <stdarg.h>

struct arguments {
    va_list list;
};

int pleach_next_int(struct arguments *rest) { return va_arg(rest->list, int); }
long long pleach_next_int64(struct arguments *rest) { return va_arg(rest->list, long long); }
double pleach_next_double(struct arguments *rest) { return va_arg(rest->list, double); }
void *pleach_next_pointer(struct arguments *rest) { return va_arg(rest->list, void *); }

char *pleach_mprintf(const char *format, struct arguments *rest);
char *pleach_snprintf(int size, char *buffer, const char *format, struct arguments *rest);
void pleach_str_appendf(void *builder, const char *format, struct arguments *rest);
void pleach_log(int code, const char *format, struct arguments *rest);
int pleach_config(int option, struct arguments *rest);
int pleach_db_config(void *db, int option, struct arguments *rest);
int pleach_vtab_config(void *db, int option, struct arguments *rest);

/* Runs `call` with `rest` set up by `start`, which is va_start or va_copy. */
#define FORWARD(start, source, call) \
    struct arguments rest;           \
    start(rest.list, source);        \
    call;                            \
    va_end(rest.list)

char *pleach_variadic_mprintf(const char *format, ...) {
    FORWARD(va_start, format, char *text = pleach_mprintf(format, &rest));
    return text;
}

char *pleach_variadic_vmprintf(const char *format, va_list list) {
    FORWARD(va_copy, list, char *text = pleach_mprintf(format, &rest));
    return text;
}

char *pleach_variadic_snprintf(int size, char *buffer, const char *format, ...) {
    FORWARD(va_start, format, char *text = pleach_snprintf(size, buffer, format, &rest));
    return text;
}

char *pleach_variadic_vsnprintf(int size, char *buffer, const char *format, va_list list) {
    FORWARD(va_copy, list, char *text = pleach_snprintf(size, buffer, format, &rest));
    return text;
}

void pleach_variadic_str_appendf(void *builder, const char *format, ...) {
    FORWARD(va_start, format, pleach_str_appendf(builder, format, &rest));
}

void pleach_variadic_str_vappendf(void *builder, const char *format, va_list list) {
    FORWARD(va_copy, list, pleach_str_appendf(builder, format, &rest));
}

void pleach_variadic_log(int code, const char *format, ...) {
    FORWARD(va_start, format, pleach_log(code, format, &rest));
}

int pleach_variadic_config(int option, ...) {
    FORWARD(va_start, option, int code = pleach_config(option, &rest));
    return code;
}

int pleach_variadic_db_config(void *db, int option, ...) {
    FORWARD(va_start, option, int code = pleach_db_config(db, option, &rest));
    return code;
}

int pleach_variadic_vtab_config(void *db, int option, ...) {
    FORWARD(va_start, option, int code = pleach_vtab_config(db, option, &rest));
    return code;
}
