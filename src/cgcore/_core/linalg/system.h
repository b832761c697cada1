/* A monotonic clock in seconds, and the process's number. Neither needs the GIL. */
#ifndef CGCORE_SYSTEM_H
#define CGCORE_SYSTEM_H

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#define process_number() ((long)GetCurrentProcessId())
static inline double monotonic_seconds(void)
{
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    return (double)ticks.QuadPart / (double)frequency.QuadPart;
}
#else
#include <time.h>
#include <unistd.h>
#define process_number() ((long)getpid())
static inline double monotonic_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

#endif
