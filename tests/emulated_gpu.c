// Stands in for NVIDIA's driver and two cards. Each thread of a warp is a fibre, which runs ahead of the others until it
// reaches an exchange or a barrier. So a missing barrier gives wrong numbers, and lanes that part ways give an error.
#include <pthread.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

enum { OK = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, INVALID_CONTEXT = 201, NOT_FOUND = 500, LAUNCH_FAILED = 719 };
enum { WARP = 32, STACK = 1 << 20, MOST_ALLOCATIONS = 4096 };

static pthread_mutex_t card = PTHREAD_MUTEX_INITIALIZER, heap = PTHREAD_MUTEX_INITIALIZER;
static __thread long context;  // 1 more than the card's number

// What the tests set and read.
long memory_limit = 1L << 40, memory_used, launches_on[2];

// ---- Threads

static jmp_buf scheduler, fibres[WARP];
static int block, thread, has_failed, has_ended[WARP];
static unsigned turns[WARP], words[2][WARP];
static void *sites[2][WARP], **arguments;
static void (*kernel)(void *, int, void *, void *);

static const unsigned *exchange(unsigned team, unsigned word, void *site) {
  const int side = turns[thread]++ & 1;
  words[side][thread] = word, sites[side][thread] = site;
  if (!_setjmp(fibres[thread])) _longjmp(scheduler, 1);
  const int first = __builtin_ctz(team);
  has_failed |= !(team >> thread & 1) || site != sites[side][first] || turns[first] < turns[thread];
  return words[side];
}

#define HERE __builtin_return_address(0)
int warp_tid(void) { return thread; }
int warp_ctaid(void) { return block; }
void warp_bar(unsigned team) { exchange(team, 0, HERE); }
// As in PTX's shfl.sync, bits 8 to 12 of `bounds` mask the part of a thread's number that names its team.
unsigned warp_idx(unsigned team, unsigned word, int lane, int bounds) {
  const unsigned *all = exchange(team, word, HERE);
  return all[(thread & bounds >> 8) | (lane & ~(bounds >> 8))];
}
unsigned warp_bfly(unsigned team, unsigned word, int bit, int bounds) {
  const unsigned *all = exchange(team, word, HERE);
  return all[thread ^ bit];
}
unsigned warp_ballot(unsigned team, int flag) {
  const unsigned *flags = exchange(team, flag & 1, HERE);
  unsigned bits = 0;
  for (int one = 0; one < WARP; one++) bits |= (flags[one] & 1) << one;
  return bits & team;
}

static void run_thread(void) {
  kernel(*(void **)arguments[0], *(int *)arguments[1], *(void **)arguments[2], *(void **)arguments[3]);
  has_ended[thread] = 1;
  _longjmp(scheduler, 1);
}

static void run_block(void) {
  static char stacks[WARP][STACK];
  static ucontext_t start;
  static int round, place, running;
  memset(turns, 0, sizeof turns), memset(has_ended, 0, sizeof has_ended);
  for (round = 0, running = 1; running && !has_failed; round++) {
    for (place = running = 0; place < WARP; place++) {
      thread = (round * 2654435761u >> 20 & 1) ? place : WARP - 1 - place;  // either end may be ahead
      if (has_ended[thread]) continue;
      running = 1;
      if (_setjmp(scheduler)) continue;
      if (round) _longjmp(fibres[thread], 1);
      getcontext(&start);
      start.uc_stack = (stack_t){.ss_sp = stacks[thread], .ss_size = STACK};
      makecontext(&start, run_thread, 0);
      setcontext(&start);
    }
  }
}

// ---- Memory

static struct { char *first; size_t size; long context; } allocations[MOST_ALLOCATIONS];

static int is_on_the_card(const char *address, size_t size) {
  for (int one = 0; one < MOST_ALLOCATIONS; one++)
    if (allocations[one].first <= address && address + size <= allocations[one].first + allocations[one].size)
      return allocations[one].context == context;
  return 0;
}

static int allocate(char **address, size_t size, void *stream) {
  if (!context) return INVALID_CONTEXT;
  pthread_mutex_lock(&heap);
  const int fits = memory_used + (long)size <= memory_limit;
  for (int one = 0; fits; one++) {
    if (allocations[one].first) continue;
    *address = allocations[one].first = memset(malloc(size), 0xFF, size);  // so that what was never written is NaN
    allocations[one].size = size, allocations[one].context = context, memory_used += size;
    break;
  }
  pthread_mutex_unlock(&heap);
  return fits ? OK : OUT_OF_MEMORY;
}

static int release(char *address, void *stream) {
  pthread_mutex_lock(&heap);
  for (int one = 0; one < MOST_ALLOCATIONS; one++)
    if (allocations[one].first == address) memory_used -= allocations[one].size, memset(&allocations[one], 0, sizeof *allocations);
  free(address);
  pthread_mutex_unlock(&heap);
  return OK;
}

static int upload(char *to, char *from, size_t size, void *stream) {
  return is_on_the_card(to, size) ? (memcpy(to, from, size), OK) : INVALID_VALUE;
}

static int download(char *to, char *from, size_t size, void *stream) {
  return is_on_the_card(from, size) ? (memcpy(to, from, size), OK) : INVALID_VALUE;
}

// ---- The rest of the driver. A module's text is the address of its kernel.

static int launch(void *function, unsigned blocks, unsigned y, unsigned z, unsigned threads, unsigned high, unsigned deep,
                  unsigned shared, void *stream, void **given, void **extra) {
  char **tasks = *(char ***)given[0];
  if (threads != WARP || !is_on_the_card((char *)tasks, 8)) return INVALID_VALUE;
  for (long one = 0; one < *(int *)given[1]; one++)
    if (!is_on_the_card(tasks[one], 1)) return INVALID_VALUE;
  pthread_mutex_lock(&card);
  kernel = function, arguments = given, has_failed = 0, launches_on[context - 1]++;
  for (block = blocks - 1; block >= 0; block--) run_block();  // the last block finds the work, far into the memory
  const int status = has_failed ? LAUNCH_FAILED : OK;
  pthread_mutex_unlock(&card);
  return status;
}

static int succeed(void) { return OK; }
static int version(int *number) { return *number = 13000, OK; }
static int device(int *found, int ordinal) { return *found = ordinal, ordinal < 2 ? OK : 101; }
static int retain(long *found, int device) { return *found = device + 1, OK; }
static int make_current(long given) { return context = given, OK; }
long generation = 9;
static int attribute(int *found, int which, int device) {
  enum { MULTIPROCESSORS = 16, GENERATION = 75, MEMORY_POOLS = 115 };
  *found = which == MULTIPROCESSORS ? 2 : which == GENERATION ? generation : 1;
  return which == MULTIPROCESSORS || which == GENERATION || which == MEMORY_POOLS ? OK : INVALID_VALUE;
}
static int total_memory(size_t *found, int device) { return *found = 8L << 30, OK; }
static int load(void **module, char *text) { return *module = (void *)strtoull(text, 0, 10), context ? OK : INVALID_CONTEXT; }
static int function(void **found, void *module, char *name) { return *found = module, strcmp(name, "kernel") ? NOT_FOUND : OK; }
static int occupancy(int *found, void *function, int threads, size_t shared) { return *found = 2, OK; }

int cuGetProcAddress_v2(const char *name, void **found, int wanted, uint64_t flags, int *status) {
  static const struct { const char *name; void *function; } known[] = {
      {"cuInit", succeed}, {"cuDriverGetVersion", version}, {"cuDeviceGet", device}, {"cuDevicePrimaryCtxRetain", retain},
      {"cuCtxSetCurrent", make_current}, {"cuDeviceGetAttribute", attribute}, {"cuDeviceTotalMem", total_memory},
      {"cuMemAllocAsync", allocate}, {"cuMemFreeAsync", release}, {"cuMemcpyHtoDAsync", upload},
      {"cuMemcpyDtoHAsync", download}, {"cuEventCreate", succeed}, {"cuEventRecord", succeed},
      {"cuEventSynchronize", succeed}, {"cuEventDestroy", succeed}, {"cuModuleLoadData", load},
      {"cuModuleGetFunction", function}, {"cuOccupancyMaxActiveBlocksPerMultiprocessor", occupancy},
      {"cuLaunchKernel", launch}, {"cuGetProcAddress", cuGetProcAddress_v2}};
  *found = 0;
  for (size_t one = 0; one < sizeof known / sizeof *known; one++)
    if (!strcmp(name, known[one].name)) *found = known[one].function;
  if (status) *status = !*found;
  return OK;
}
