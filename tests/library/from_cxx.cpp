// ringkv.h is valid C++ by itself, and its functions link.
#include <ringkv.h>

#include <string>

int main()
{
    ringkv_options options{};
    options.size = sizeof options;
    ringkv *kv = nullptr;
    bool refused = ringkv_open("no port here", &options, &kv) == RINGKV_INVALID;
    bool explained = std::string(ringkv_error(kv)).find("no port here") != std::string::npos;
    ringkv_close(kv);
    return refused && explained ? 0 : 1;
}
