// Threads for the length of one call. They start with the first job that is worth sharing.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <system_error>
#include <thread>

#include "arrays.hpp"

namespace bmp {

class Team {
  public:
    explicit Team(Size threads) : threads_(threads) {}
    ~Team() {
        is_over_ = true;
        for (auto& helper : helpers_) helper.join();
    }

    Size threads() const { return threads_; }

    // Calls task(part, member) for each part. The caller is member 0. `work` is about the number
    // of array entries that all the parts read.
    template <class Task>
    void share(
        Size parts, Size work, const Task& task,
        const std::function<void()>& while_waiting = [] {}) {
        if (threads_ < 2 || parts < 2 ||
            work < (helpers_.empty() ? WORTH_STARTING : WORTH_SHARING)) {
            for (Size part = 0; part < parts; ++part) task(part, 0);
            return;
        }
        task_ = std::cref(task);
        parts_ = parts;
        next_ = 0;
        is_open_ = true;
        hire(std::min({threads_, parts, 2 + work / WORTH_STARTING}));
        take_parts(0);
        while (busy_) {
            if (!has_failed_) guarded(while_waiting);
            std::this_thread::yield();
        }
        if (has_failed_) std::rethrow_exception(failure_);
    }

  private:
    static constexpr Size WORTH_STARTING = 400'000, WORTH_SHARING = 20'000;
    static constexpr int SPINS = 2000;  // about a millisecond, after which a helper dozes

    void hire(Size members) {
        try {
            for (Size member = count_of(helpers_) + 1; member < members; ++member)
                helpers_.emplace_back([this, member] { help(member); });
        } catch (const std::system_error&) {  // the process may have no more threads
            threads_ = count_of(helpers_) + 1;
        }
    }

    void help(Size member) {
        for (int idle = 0; !is_over_;) {
            if (is_open_) {
                ++busy_;
                if (is_open_) take_parts(member);
                --busy_;
                idle = 0;
            } else if (idle < SPINS) {
                ++idle;
                std::this_thread::yield();
            } else {
                std::this_thread::sleep_for(std::chrono::microseconds(50));
            }
        }
    }

    void take_parts(Size member) {
        guarded([&] {
            for (Size part; !has_failed_ && (part = next_++) < parts_;) task_(part, member);
        });
        is_open_ = false;
    }

    // The first exception is kept until every member has left the job.
    template <class Action> void guarded(const Action& action) {
        try {
            action();
        } catch (...) {
            if (!has_failed_.exchange(true)) failure_ = std::current_exception();
        }
    }

    Size threads_, parts_ = 0;
    std::function<void(Size, Size)> task_;
    std::vector<std::thread> helpers_;
    std::exception_ptr failure_;
    std::atomic<Size> next_{0}, busy_{0};
    std::atomic<bool> is_open_{false}, is_over_{false}, has_failed_{false};
};

// Cuts `length` items into runs of about `size`, whatever the threads, so sums round the same.
struct Runs {
    Size length, count, size;

    Runs(Size items, Size about)
        : length(items), count(std::max<Size>(1, (items + about - 1) / about)),
          size(padded((items + count - 1) / count)) {}
    Size begin(Size run) const { return std::min(length, run * size); }
    Size end(Size run) const { return begin(run + 1); }
};

}  // namespace bmp
