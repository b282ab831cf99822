add_library(ringkv_ring STATIC balanced.c change.c climb.c codec.c diff.c draft.c layout.c ring.c status.c)
target_link_libraries(ringkv_ring PRIVATE PkgConfig::XXHASH)
