//! Small programs for each construct, with the verdict and the words that the report must have.

use super::{check_c, check_file};

/// The verdict, or for any but `safe` a part of the violation or the reason; and the program.
type Row = (&'static str, &'static str);

const MEMORY: &[Row] = &[
    ("a null pointer", "struct s { int a, b; } *p; void *f(void *u) { p = malloc(8); return 0; } int main() { START(f, 0); p->b = 1; }"),
    ("freed memory", "int main() { int *p = malloc(4); if (COIN) free(p); *p = 1; }"),
    ("freed twice", "int *p; void *f(void *u) { free(p); return 0; } int main() { p = malloc(4); BOTH(f, f); }"),
    ("not from `malloc`", "int x; int main() { int *volatile p = &x; free(p); }"),
    ("safe", "int main() { int *p = COIN ? calloc(2, 4) : 0; if (p) assert(p[1] == 0); free(p); }"),
    ("index is out of bounds", "struct { int a[4], b; } s; int main() { s.a[__VERIFIER_nondet_uchar() % 5] = 1; }"),
    ("access is out of bounds", "int main() { int *p = malloc(16); p[__VERIFIER_nondet_uchar() % 5] = 1; }"),
    ("access is out of bounds", "int main() { char *p = malloc(40); p[__VERIFIER_nondet_uchar()] = 1; }"),
    ("safe", "int a[20]; int main() { for (int *p = a; p != &a[20] && COIN; p++) *p = 1; assert(a[19] <= a[0]); }"),
    ("divisor is zero", "int main() { return 7 / __VERIFIER_nondet_uchar(); }"),
    ("assertion fails", "int main() { unsigned char c; assert(c != 77); }"),
    ("assertion fails", "unsigned char *p; void *f(void *u) { assert(*p != 77); return 0; } int main() { p = malloc(1); START(f, 0); }"),
    ("safe", "int get(int *out) { if (COIN) return 0; *out = 5; return 1; } int main() { int v; if (get(&v)) assert(v == 5); }"),
    ("safe", "int a[40]; int main() { *(int *)((uintptr_t)a + __VERIFIER_nondet_uchar() % 40 * 4) = 1; assert(a[3] + a[39] < 2); }"),
    ("safe", "char s[8]; int main() { char *volatile from = COIN ? \"ab\" : \"abc\"; strcpy(s, from); assert(!strcmp(s, from) && strcmp(s, \"b\") < 0); }"),
    // A tag in a pointer, and `container_of`.
    ("safe", "struct n { long key; int link; } a = {3}, b = {3}; _Atomic uintptr_t top = (uintptr_t)&a.link;
        void *f(void *u) { top = (uintptr_t)&b.link | 1; return 0; }
        int main() { START(f, 0); assert(((struct n *)((char *)(top & ~1ul) - 8))->key == 3); }"),
    ("safe", "struct s { int a; char b; long c; } g, h; void *f(void *u) { struct s l = {1, COIN, 3}; g = l; h = g; return 0; }
        int main() { pthread_join(START(f, 0), 0); struct s l = h; assert(l.a == 1 && l.b == g.b && l.c == 3); memset(&h, 0, sizeof h); assert(!h.c); }"),
    ("assertion fails", "struct s { long a, b; } g; void *f(void *u) { g = (struct s){1, 1}; return 0; } int main() { START(f, 0); struct s l = g; assert(l.a == l.b); }"),
    ("safe", "__thread int mine = 5; void *f(void *u) { assert(mine++ == 5); return 0; } int main() { BOTH(f, f); assert(mine == 5); }"),
    ("safe", "int one(void) { return 1; } int two(void) { return 2; } int (*volatile g)(void) = one;
        void *f(void *u) { g = two; return 0; } int main() { START(f, 0); int a = g(); assert(a <= g()); }"),
    ("safe", "inline int twice(int x) { return 2 * x; } int main(int argc, char **argv) { assert(twice(argc) == 2 && strlen(argv[0])); printf(\"%f\", 1.5); }"),
    ("safe", "int main() { for (int i = 0; i < 6 + COIN; i++) *(int *)malloc(4) = i; }"),
    ("heap outgrows", "void *volatile p; int main() { for (;;) p = malloc(4); }"),
    ("assertion fails", "void *f(void *u) { for (;;) free(malloc(4)); } int main() { START(f, 0); for (int i = 0; i < 200 && !COIN; i++) assert(i < 150); }"),
    // A wide locked instruction over narrow stores, and a narrow load of wide stores.
    ("safe", "union { unsigned both; volatile unsigned short half[2]; } l; int in; void *f(void *u) {
        unsigned short mine = __sync_fetch_and_add(&l.both, 1 << 16) >> 16; while (l.half[0] != mine) {}
        assert(!in++); in--; l.half[0] = mine + 1; return 0; } int main() { BOTH(f, f); }"),
    ("safe", "volatile union { int all; char low; } x; void *f(void *u) { x.all = 257; return 0; } int main() { START(f, 0); if (x.low) assert(x.all == 257); }"),
    ("mixed-size", "volatile union { int all; char low; } x; void *f(void *u) { x.low = 1; return 0; } int main() { START(f, 0); assert(x.all < 2); }"),
];

const RECURSION: &[Row] = &[
    (
        "assertion fails",
        "int f(int n) { int x, is_set = COIN; if (is_set) x = 5 + COIN; if (n) f(n - 1); assert(n < 8 || is_set); return is_set ? x : 0; } int main() { f(8 + COIN); }",
    ),
    (
        "safe",
        "int fib(int n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); } int main() { assert(fib(12) == 144); }",
    ),
    (
        "safe",
        "int sum(unsigned char n) { return n ? n + sum(n - 1) : 0; } int main() { int n = 8 + COIN; assert(sum(n) == n * (n + 1) / 2); }",
    ),
    (
        "assertion fails",
        "int odd(int); int even(int n) { return n ? odd(n - 1) : 1; } int odd(int n) { return n ? even(n - 1) : 0; } int main() { assert(even(20 + COIN)); }",
    ),
    (
        "address of a local",
        "void f(int *p) { int x = 0; if (COIN) f(&x); *p += x; } int main() { int x = 0; f(&x); assert(!x); }",
    ),
];

const THREADS: &[Row] = &[
    ("assertion fails", "int n; void *f(void *u) { n++; return 0; } int main() { BOTH(f, f); assert(n == 2); }"),
    ("safe", "pthread_mutex_t m; int n; void *f(void *u) { pthread_mutex_lock(&m); n++; pthread_mutex_unlock(&m); return 0; } int main() { BOTH(f, f); assert(n == 2); }"),
    ("assertion fails", "pthread_mutex_t m; void *f(void *u) { assert(pthread_mutex_trylock(&m) != EBUSY); return 0; } int main() { BOTH(f, f); }"),
    ("safe", "pthread_rwlock_t l; int x; void *r(void *u) { pthread_rwlock_rdlock(&l); assert(!x); pthread_rwlock_unlock(&l); return 0; }
        void *w(void *u) { pthread_rwlock_wrlock(&l); x = 1; x = 0; pthread_rwlock_unlock(&l); return 0; } int main() { START(r, 0); BOTH(r, w); }"),
    ("assertion fails", "pthread_rwlock_t l; atomic_int n; void *r(void *u) { pthread_rwlock_rdlock(&l); assert(!n++); return 0; } int main() { BOTH(r, r); }"),
    ("safe", "pthread_barrier_t b; int x[2]; atomic_int serial; void *f(void *u) { long me = (long)u; for (int i = 1; i < 3; i++) {
        x[me] = i; serial += !!pthread_barrier_wait(&b); assert(x[1 - me] == i); pthread_barrier_wait(&b); } return 0; }
        int main() { pthread_barrier_init(&b, 0, 2); BOTH(f, f); assert(serial == 2); }"),
    ("safe", "sem_t s; int x; void *f(void *u) { x = 1; sem_post(&s); return 0; } int main() { sem_init(&s, 0, 0); START(f, 0); sem_wait(&s); assert(x); }"),
    ("safe", "pthread_once_t o; int n; void init(void) { n++; } void *f(void *u) { pthread_once(&o, init); assert(n == 1); return 0; } int main() { BOTH(f, f); }"),
    // A waiter may wake for no reason.
    ("assertion fails", "pthread_mutex_t m; pthread_cond_t c; int main() { pthread_mutex_lock(&m); pthread_cond_wait(&c, &m); assert(0); }"),
    ("safe", "void *f(void *u) { int *p = malloc(4); *p = *(int *)u + 1; pthread_exit(p); } int main() { int x = COIN; void *r; pthread_join(START(f, &x), &r); assert(*(int *)r == x + 1); }"),
    ("safe", "int x; void *f(void *u) { assert(x == (long)u); return 0; } int main() { for (long i = 1; i < 4; i++) { x = i; pthread_join(START(f, i), 0); } }"),
    ("safe", "volatile int x; void *g(void *u) { assert(x); return 0; } void *f(void *u) { x = 1; return 0; } int main() { START(f, 0); if (x) START(g, 0); }"),
    ("safe", "atomic_int n; void *f(void *u) { assert(n > (long)u); return 0; }
        int main() { for (long i = 0; i < 4; i++) { int seen = n; while (!atomic_compare_exchange_weak(&n, &seen, seen + 1)) {} START(f, i); } }"),
    // Addresses tell threads apart, also when they are cut or hashed.
    ("safe", "int id[2], hash[2]; void *f(void *u) { int mine; id[(long)u] = (int)pthread_self(); hash[(long)u] = (uintptr_t)&mine >> 4; return 0; }
        int main() { BOTH(f, f); assert(id[0] != id[1] && hash[0] != hash[1]); }"),
    // Threads that are alike are still joined one by one.
    ("assertion fails", "atomic_int n; void *f(void *u) { n++; return 0; } int main() { pthread_t a = START(f, 0), b = START(f, 0); pthread_join(a, 0); assert(n == 2); pthread_join(b, 0); }"),
    ("safe", "atomic_int n; void *f(void *u) { n++; return 0; } int main() { pthread_t t[5]; for (int i = 0; i < 5; i++) t[i] = START(f, 0); for (int i = 0; i < 5; i++) pthread_join(t[i], 0); assert(n == 5); }"),
    ("assertion fails", "atomic_int n; void *f(void *u) { assert(n++ < 6); return 0; } int main() { for (;;) START(f, 0); }"),
    ("safe", "int x; pthread_t t; void *f(void *u) { assert(x == 3); return 0; } int main() { x = COIN; x = 3; for (;;) { pthread_create(&t, 0, f, 0); pthread_detach(t); } }"),
    ("assertion fails", "int x; void *f(void *u) { assert(x); return 0; } int main() { for (;;) { x = 1; START(f, 0); x = 0; } }"),
    ("starts over 3 threads", "void *f(void *u) { assert((long)u < 9); return 0; } int main() { for (long i = 0;; i++) START(f, i); }"),
    ("safe", "int n; void *f(void *u) { __VERIFIER_atomic_begin(); if (n < 9) n++; else n = 0; assert(n); __VERIFIER_atomic_end(); return 0; } int main() { BOTH(f, f); assert(n == 2); }"),
    ("safe", "int n; void __VERIFIER_atomic_up(void) { n++; } void *f(void *u) { __VERIFIER_atomic_up(); return 0; } int main() { BOTH(f, f); assert(n == 2); }"),
    ("`reach_error` is called", "void reach_error(void) {} int main() { int x = __VERIFIER_nondet_int(); __VERIFIER_assume(x > 5); if (x == 123456) reach_error(); }"),
    ("`abort` is called", "int main() { if (COIN) exit(0); abort(); }"),
];

const ASSEMBLY: &[Row] = &[
    ("safe", "char c[4] = {1, 2}; int main() { int v = 7; asm(\"xchg %b0, %1\" : \"+q\"(v), \"+m\"(c[0])); assert(v == 1 && c[0] == 7 && c[1] == 2); }"),
    ("safe", "int l, in; void *f(void *u) { int v; do { v = 1; asm volatile(\"xchgl %0, %1\" : \"+r\"(v), \"+m\"(l)); } while (v);
        assert(!in++); in--; asm volatile(\"movl $0, %0\" : \"=m\"(l)); return 0; } int main() { BOTH(f, f); }"),
    ("safe", "long x; atomic_int wins; void *f(void *u) { long old = 0; char won;
        asm volatile(\"lock; cmpxchgq %3, %0; setz %1\" : \"+m\"(x), \"=q\"(won), \"+a\"(old) : \"r\"((long)u + 1) : \"cc\");
        assert(won == !old); wins += won; return 0; } int main() { BOTH(f, f); assert(wins == 1); }"),
    ("safe", "int n = 2; atomic_int last; void *f(void *u) { _Bool zero; asm volatile(\"lock decl %0\" : \"+m\"(n), \"=@ccz\"(zero)); last += zero; return 0; }
        int main() { BOTH(f, f); assert(last == 1); }"),
    ("safe", "int n; void *f(void *u) { asm volatile(\"rep; nop\\n\\tlock addl %1, (%0)\" : : \"r\"(&n), \"ir\"(3) : \"memory\"); return 0; } int main() { BOTH(f, f); assert(n == 6); }"),
    ("assertion fails", "int n; void *f(void *u) { asm volatile(\"incl %0\" : \"+m\"(n)); return 0; } int main() { BOTH(f, f); assert(n == 2); }"),
];

const REFUSALS: &[Row] = &[
    ("the function `getchar`", "int main() { if (COIN) getchar(); }"),
    (
        "safe",
        "volatile int x; void *f(void *u) { x = 1; return 0; } int main() { START(f, 0); int a = x; if (a > x) getchar(); }",
    ),
    ("floating-point", "int main() { volatile double d = 1; return d + d > 1; }"),
    ("the assembly `rdtsc`", "int main() { asm volatile(\"rdtsc\" : : : \"rax\", \"rdx\"); }"),
    ("128 bits", "__int128 x; int main() { x++; }"),
    ("the variable `elsewhere`", "extern int elsewhere; int main() { return elsewhere; }"),
    (
        "recursive or error-checking",
        "int main() { pthread_mutexattr_t a; pthread_mutexattr_settype(&a, PTHREAD_MUTEX_RECURSIVE); }",
    ),
    (
        "section with a loop",
        "volatile int x; void *f(void *u) { x = 1; return 0; } int main() { START(f, 0); __VERIFIER_atomic_begin(); while (!x) {} __VERIFIER_atomic_end(); }",
    ),
    ("no function `main`", "int f(void) { return 0; }"),
];

/// For `--check-hangs`.
const HANGS: &[Row] = &[
    ("hangs", "pthread_mutex_t m[2]; void *f(void *u) { long me = (long)u; pthread_mutex_lock(&m[me]); pthread_mutex_lock(&m[1 - me]);
        pthread_mutex_unlock(&m[0]); pthread_mutex_unlock(&m[1]); return 0; } int main() { BOTH(f, f); }"),
    ("safe", "void *f(void *u) { return 0; } int main() { if (COIN) pthread_join(START(f, 0), 0); }"),
    ("hangs on line 1",
        "volatile int x; void *f(void *u) { for (unsigned spins = 0; !x; spins++) {} return 0; } int main() { if (COIN) START(f, 0); }"),
    // A thread cannot take the signal that it sends itself before it waits.
    ("safe", "pthread_mutex_t m; pthread_cond_t c; int turn; void *f(void *u) { pthread_mutex_lock(&m); for (int i = 0; i < 2; i++) {
        while (turn != (long)u) pthread_cond_wait(&c, &m); turn = !turn; pthread_cond_signal(&c); } pthread_mutex_unlock(&m); return 0; } int main() { BOTH(f, f); }"),
    ("hangs", "pthread_mutex_t m; pthread_cond_t c; int go; void *f(void *u) { pthread_mutex_lock(&m); while (!go) pthread_cond_wait(&c, &m); pthread_mutex_unlock(&m); return 0; }
        int main() { START(f, 0); START(f, 0); pthread_mutex_lock(&m); go = 1; pthread_cond_signal(&c); pthread_mutex_unlock(&m); }"),
    ("safe", "atomic_int w; void *f(void *u) { while (!w) syscall(SYS_futex, &w, FUTEX_WAIT, 0, 0); return 0; }
        int main() { START(f, 0); START(f, 0); w = 1; syscall(SYS_futex, &w, FUTEX_WAKE, 2); }"),
    ("hangs", "atomic_int w; void *f(void *u) { while (!w) syscall(SYS_futex, &w, FUTEX_WAIT, 0, 0); return 0; }
        int main() { START(f, 0); syscall(SYS_futex, &w, FUTEX_WAKE, 1); w = 1; }"),
    ("safe", "int w; int main() { struct timespec t = {1}; while (!syscall(SYS_futex, &w, FUTEX_WAIT, 0, &t)) {} assert(errno == ETIMEDOUT); }"),
];

const CPP: &[Row] = &[
    ("safe", "struct B { virtual int f() { return 1; } virtual ~B() {} }; struct D : B { int f() override { return 2; } };
        struct G { int v; G() : v(7) {} } g; int next() { static int n = g.v; return n; }
        int main() { std::unique_ptr<B> b(new D); std::thread t([&] { assert(b->f() + next() == 9); }); std::cout << next() << std::endl; t.join(); }"),
    ("`std::terminate`", "int main() { std::thread forgotten([] {}); }"),
    ("freed memory", "int main() { int *p = new int(1); std::thread t([=] { *p = 2; }); delete p; t.join(); }"),
    ("throwing an exception", "int main() { throw 1; }"),
];

fn assert_report(report: &serde_json::Value, (expected, text): &Row) {
    let words = report["violation"]["text"].as_str().or(report["reason"].as_str());
    let verdict = match *expected {
        "safe" => "safe",
        "heap outgrows" | "starts over 3 threads" => "unknown",
        _ if REFUSALS.iter().any(|row| row.0 == *expected)
            || ["mixed-size", "address of a local", "throwing an exception"].contains(expected) =>
        {
            "error"
        }
        _ => "unsafe",
    };
    assert!(
        report["verdict"] == verdict && words.unwrap_or("safe").contains(expected),
        "{text}\nshould give {expected}, not {report}"
    );
}

fn assert_rows(clang: &str, rows: &[Row], options: &[&str]) {
    rows.iter().for_each(|row| assert_report(&check_c(clang, row.1, options), row));
}

fn assert_cpp(clang: &str) {
    let headers = "#include <cassert>\n#include <iostream>\n#include <memory>\n#include <thread>\n";
    CPP.iter().for_each(|row| {
        assert_report(&check_file(clang, "test.cpp", &format!("{headers}{}", row.1), &[]), row)
    });
}

pub fn assert_all(clang: &str) {
    assert_rows(clang, &[MEMORY, RECURSION, THREADS, ASSEMBLY, REFUSALS].concat(), &[]);
    assert_rows(clang, HANGS, &["--check-hangs"]);
    assert_cpp(clang);
}

#[test]
fn memory_is_modelled_and_its_misuse_is_a_violation() {
    assert_rows("clang", MEMORY, &[]);
}

#[test]
fn recursion_is_inlined_or_uses_the_stack() {
    assert_rows("clang", RECURSION, &[]);
}

#[test]
fn threads_start_and_synchronize() {
    assert_rows("clang", THREADS, &[]);
}

#[test]
fn the_assembly_of_lock_libraries_is_understood() {
    assert_rows("clang", ASSEMBLY, &[]);
}

#[test]
fn what_is_not_modelled_is_refused_if_a_run_gets_there() {
    assert_rows("clang", REFUSALS, &[]);
}

#[test]
fn sleeping_threads_rest() {
    assert_rows("clang", HANGS, &["--check-hangs"]);
}

#[test]
fn classes_and_std_thread_work() {
    assert_cpp("clang");
}
