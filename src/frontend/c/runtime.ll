; Library functions that call back into the program or loop over memory, in terms of those that the
; evaluator knows. A definition in the program itself takes their place.

@pivotmc.errno = thread_local global i32 0
@pivotmc.name = global [5 x i8] c"main\00"
@pivotmc.argv = global [2 x ptr] [ptr @pivotmc.name, ptr null]
@__libc_single_threaded = global i8 0

define void @pivotmc.thread(ptr %function, ptr %argument) {
  %result = call ptr %function(ptr %argument)
  call void @pthread_exit(ptr %result)
  unreachable
}

define ptr @__errno_location() {
  ret ptr @pivotmc.errno
}

define i32 @posix_memalign(ptr %out, i64 %alignment, i64 %size) {
  %object = call ptr @malloc(i64 %size)
  store ptr %object, ptr %out
  ret i32 0
}

define i32 @pthread_once(ptr %once, ptr %function) {
  call i32 @pthread_spin_lock(ptr %once)
  %is_done = load i32, ptr %once
  switch i32 %is_done, label %end [i32 0, label %run]
run:
  call void %function()
  store i32 1, ptr %once
  br label %end
end:
  call i32 @pthread_spin_unlock(ptr %once)
  ret i32 0
}

define i64 @strlen(ptr %text) {
start:
  br label %loop
loop:
  %length = phi i64 [0, %start], [%next, %loop]
  %next = add i64 %length, 1
  %address = getelementptr i8, ptr %text, i64 %length
  %byte = load i8, ptr %address
  switch i8 %byte, label %loop [i8 0, label %end]
end:
  ret i64 %length
}

define ptr @strcpy(ptr %to, ptr %from) {
start:
  br label %loop
loop:
  %at = phi i64 [0, %start], [%next, %loop]
  %next = add i64 %at, 1
  %source = getelementptr i8, ptr %from, i64 %at
  %target = getelementptr i8, ptr %to, i64 %at
  %byte = load i8, ptr %source
  store i8 %byte, ptr %target
  switch i8 %byte, label %loop [i8 0, label %end]
end:
  ret ptr %to
}

define i32 @strcmp(ptr %left, ptr %right) {
start:
  br label %loop
loop:
  %at = phi i64 [0, %start], [%next, %same]
  %left_address = getelementptr i8, ptr %left, i64 %at
  %right_address = getelementptr i8, ptr %right, i64 %at
  %left_byte = load i8, ptr %left_address
  %right_byte = load i8, ptr %right_address
  %a = zext i8 %left_byte to i32
  %b = zext i8 %right_byte to i32
  %difference = sub i32 %a, %b
  switch i32 %difference, label %end [i32 0, label %same]
same:
  %next = add i64 %at, 1
  switch i32 %a, label %loop [i32 0, label %end]
end:
  ret i32 %difference
}

; The guard of a static local. Its first byte says whether the local is initialised.
define i32 @__cxa_guard_acquire(ptr %guard) {
  call i32 @pthread_spin_lock(ptr %guard)
  %is_done = load i8, ptr %guard
  switch i8 %is_done, label %done [i8 0, label %first]
first:
  ret i32 1
done:
  call i32 @pthread_spin_unlock(ptr %guard)
  ret i32 0
}

define void @__cxa_guard_release(ptr %guard) {
  store i8 1, ptr %guard
  call i32 @pthread_spin_unlock(ptr %guard)
  ret void
}

; std::thread::_M_start_thread takes the callable out of a std::unique_ptr.
define void @_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE(ptr %this, ptr %owner) {
  %state = load ptr, ptr %owner
  store ptr null, ptr %owner
  call i32 @pthread_create(ptr %this, ptr null, ptr @thread.std, ptr %state)
  ret void
}

; In the virtual table of std::thread::_State, entry 1 deletes it and entry 2 is _M_run.
define ptr @thread.std(ptr %state) {
  %table = load ptr, ptr %state
  %run_entry = getelementptr ptr, ptr %table, i64 2
  %run = load ptr, ptr %run_entry
  call void %run(ptr %state)
  %delete_entry = getelementptr ptr, ptr %table, i64 1
  %delete = load ptr, ptr %delete_entry
  call void %delete(ptr %state)
  ret ptr null
}

define void @_ZNSt6thread4joinEv(ptr %this) {
  %handle = load i64, ptr %this
  call i32 @pthread_join(i64 %handle, ptr null)
  store i64 0, ptr %this
  ret void
}

define void @_ZNSt6thread6detachEv(ptr %this) {
  store i64 0, ptr %this
  ret void
}

; A std::unique_lock starts with a pointer to its mutex.
define void @_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE(ptr %this, ptr %lock) {
  %mutex = load ptr, ptr %lock
  call i32 @pthread_cond_wait(ptr %this, ptr %mutex)
  ret void
}

define void @_ZNSt18condition_variable10notify_oneEv(ptr %this) {
  call i32 @pthread_cond_signal(ptr %this)
  ret void
}

define void @_ZNSt18condition_variable10notify_allEv(ptr %this) {
  call i32 @pthread_cond_broadcast(ptr %this)
  ret void
}
